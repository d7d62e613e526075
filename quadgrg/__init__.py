"""Optimisation to 30 digits, or as many as asked."""

from quadgrg import metabolic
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
    "metabolic",
    "minimize",
    "pi",
    "read",
    "save",
    "solve",
    "verify",
]


def __getattr__(name: str) -> object:
    """``optlang_interface`` needs optlang, so it is imported when it is first asked for."""
    if name != "optlang_interface":
        raise AttributeError(f"module 'quadgrg' has no attribute {name!r}")
    from quadgrg.frontends import optlang_interface

    return optlang_interface
