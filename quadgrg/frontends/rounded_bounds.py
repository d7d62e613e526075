"""Forgives the rounding in a bound that a program computed in floats, such as an optimum fed back as one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from gmpy2 import mpq

from quadgrg.arithmetic.exact import Exact, is_finite, to_exact
from quadgrg.model.problem import Problem

# A float that was computed needs 15 to 17 digits, except by rare chance. One that was typed has far fewer.
TYPED_DIGITS = 12
# A few roundings' worth, relative to the bound.
ROUNDING = mpq(1, 2**50)


def widened(problem: Problem, tolerance: float) -> Problem | None:
    """With each computed bound moved out by its rounding, at most ``tolerance``; None if there is none."""
    most = to_exact(tolerance)
    sides = {"lower": -1, "upper": 1, "row_lower": -1, "row_upper": 1}
    moved = {side: _moved(getattr(problem, side), sign, most) for side, sign in sides.items()}
    if all(bounds == list(getattr(problem, side)) for side, bounds in moved.items()):
        return None
    return replace(problem, **moved)  # type: ignore[arg-type]


def _moved(bounds: Sequence[Exact], sign: int, most: Exact) -> list[Exact]:
    computed = {bound for bound in set(bounds) if is_finite(bound) and _looks_computed(bound)}
    return [
        bound + sign * min(abs(bound) * ROUNDING, most) if bound in computed else bound for bound in bounds
    ]


def _looks_computed(bound: Exact) -> bool:
    return float(f"{float(bound):.{TYPED_DIGITS}g}") != float(bound)
