"""Optimisation to 30 digits, or as many as asked.

Each public name is imported when it is first used, so that importing the package takes no time.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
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

_MODULES = {"metabolic": "metabolic", "optlang_interface": "frontends.optlang_interface"}
_HOMES = {
    "FormatError": "model.errors",
    "InputError": "model.errors",
    "Problem": "model.problem",
    "QuadgrgError": "model.errors",
    "QuadgrgWarning": "model.errors",
    "Result": "model.result",
    "Status": "model.result",
    "__version__": "model.version",
    "assess": "frontends.assess",
    "e": "expressions.tracing",
    "exact": "expressions.tracing",
    "linear_problem": "frontends.linprog_problem",
    "linprog": "frontends.linprog",
    "load": "formats.saving",
    "minimize": "frontends.minimize",
    "nonlinear_problem": "frontends.minimize_problem",
    "pi": "expressions.tracing",
    "plot_convergence": "frontends.plots",
    "plot_magnitudes": "frontends.plots",
    "plot_sweep": "frontends.plots",
    "precision_sweep": "frontends.sweep",
    "read": "formats.reading",
    "refine": "frontends.refine",
    "save": "formats.saving",
    "solve": "frontends.solve",
    "verify": "frontends.verify",
}


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return importlib.import_module(f"quadgrg.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'quadgrg' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"quadgrg.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
