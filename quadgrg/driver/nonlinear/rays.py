"""Looks for an exact ray of a nonlinear problem, along which only its linear variables move."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quadgrg.arithmetic.exact import ZERO, Exact, is_finite
from quadgrg.driver.conflicts import solve_aside
from quadgrg.methods.nonlinear.model import Iterate
from quadgrg.model.monitor import Monitor
from quadgrg.model.numbers import Values
from quadgrg.model.problem import Problem


def linear_ray(problem: Problem, iterate: Iterate, monitor: Monitor) -> Values | None:
    """From the linear program of the directions in which no finite bound is approached."""
    curved = iterate.point.model.curved
    if curved.all():
        return None
    free = np.zeros(problem.shape[0], dtype=bool)

    def cone(bounds: Sequence[Exact], fixed: np.ndarray) -> list[Exact]:
        pairs = zip(bounds, fixed, strict=True)
        return [ZERO if is_fixed or is_finite(bound) else bound for bound, is_fixed in pairs]

    directions = replace(
        problem,
        nonlinear=None,
        initial=None,
        lower=cone(problem.lower, curved),
        upper=cone(problem.upper, curved),
        row_lower=cone(problem.row_lower, free),
        row_upper=cone(problem.row_upper, free),
    )
    return solve_aside(directions, monitor).unbounded_ray
