"""Optimisation to 30 digits, or as many as asked."""

from quadgrg.expressions.tracing import e, exact, pi
from quadgrg.formats.reading import read
from quadgrg.formats.saving import load, save
from quadgrg.frontends.linprog import linprog
from quadgrg.frontends.minimize import minimize
from quadgrg.frontends.solve import solve
from quadgrg.model.errors import FormatError, InputError, QuadgrgError, QuadgrgWarning
from quadgrg.model.problem import Problem
from quadgrg.model.result import Result, Status
from quadgrg.model.version import __version__ as __version__
from quadgrg.verification.verify import verify

__all__ = [
    "FormatError",
    "InputError",
    "Problem",
    "QuadgrgError",
    "QuadgrgWarning",
    "Result",
    "Status",
    "e",
    "exact",
    "linprog",
    "load",
    "minimize",
    "pi",
    "read",
    "save",
    "solve",
    "verify",
]
