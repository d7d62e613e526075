"""Optimisation to 30 digits, or as many as asked."""

from quadgrg import metabolic
from quadgrg.expressions.tracing import e, exact, pi
from quadgrg.formats.reading import read
from quadgrg.formats.saving import load, save
from quadgrg.frontends.assess import assess
from quadgrg.frontends.linprog import linprog
from quadgrg.frontends.linprog_problem import linear_problem
from quadgrg.frontends.minimize import minimize
from quadgrg.frontends.minimize_problem import nonlinear_problem
from quadgrg.frontends.plots import plot_convergence, plot_magnitudes, plot_sweep
from quadgrg.frontends.refine import refine
from quadgrg.frontends.solve import solve
from quadgrg.frontends.sweep import precision_sweep
from quadgrg.frontends.verify import verify
from quadgrg.model.errors import FormatError, InputError, QuadgrgError, QuadgrgWarning
from quadgrg.model.problem import Problem
from quadgrg.model.result import Result, Status
from quadgrg.model.version import __version__ as __version__

__all__ = [
    "FormatError",
    "InputError",
    "Problem",
    "QuadgrgError",
    "QuadgrgWarning",
    "Result",
    "Status",
    "assess",
    "e",
    "exact",
    "linear_problem",
    "linprog",
    "load",
    "metabolic",
    "minimize",
    "nonlinear_problem",
    "pi",
    "plot_convergence",
    "plot_magnitudes",
    "plot_sweep",
    "precision_sweep",
    "read",
    "refine",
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
