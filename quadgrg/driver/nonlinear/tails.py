"""Tails, such as that of exp(-x), that end at a bound and so have a minimum after all.

The methods creep along a tail, since their steps do not grow and its values are soon lost in rounding.
A tail in a row that binds is left alone: at its end, rounding would hide that the row never holds.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quadgrg.arithmetic.arrays import finite
from quadgrg.arithmetic.exact import Exact, binary_value, log_sizes
from quadgrg.arithmetic.kernels import Number
from quadgrg.driver.evidence import least_digits
from quadgrg.driver.nonlinear.error_bounds import Measured
from quadgrg.driver.nonlinear.evaluations import Models
from quadgrg.expressions.evaluator import Evaluator
from quadgrg.methods.nonlinear.parts.evaluation import ProblemModel
from quadgrg.methods.nonlinear.parts.iterate import Evaluation, Iterate
from quadgrg.methods.nonlinear.second_order import prober_at
from quadgrg.model.monitor import Monitor
from quadgrg.model.nonlinear import OBJECTIVE

# A variable has settled if Newton's step in it alone is under 1 / this of its size.
_SETTLED = 10**12
# Each move to the end of a tail may bring a flatter one to light.
_MAX_MOVES = 4


class Tails:
    """Moves points to the ends of their tails, a few times in a solve."""

    def __init__(self, models: Models, monitor: Monitor) -> None:
        self._models = models
        self._monitor = monitor
        self._moves_left = _MAX_MOVES

    def end_of(self, measured: Measured) -> Iterate | None:
        """A point that is no higher, with each variable that still slides on the bound ahead of it."""
        if self._models.in_floats or not self._moves_left:
            return None
        run = measured.run
        with run.iterate.point.model.arithmetic.active():
            end = _at_tail_ends(run.iterate, run.space.scale, self._monitor)
        self._moves_left -= end is not None
        return end


def _at_tail_ends(iterate: Iterate, scale: np.ndarray, monitor: Monitor) -> Iterate | None:
    point = iterate.point
    model = point.model
    count = model.variable_count
    slopes = iterate.reduced_costs[:count]
    on_diagonal = model.hessian.rows == model.hessian.columns
    curvatures = 0 * abs(slopes)
    curvatures[model.hessian.rows[on_diagonal]] = abs(point.hessian(1, iterate.y)[on_diagonal])
    ends = _downhill_bounds(iterate, slopes)
    slides = model.curved & (_SETTLED * abs(slopes) > curvatures * model.sizes(point.x))
    slides &= finite(ends) & (ends != point.x) & ~_in_binding_rows(point)
    if not slides.any():
        return None
    prober = prober_at(iterate, scale, model, model.arithmetic.zero, monitor)
    values = np.concatenate([np.where(slides, ends, point.x), iterate.slacks])
    moved = prober.restore(values, iterate.basic)
    if moved is None or prober.rise(moved) > 0 or _in_binding_rows(moved.point)[slides].any():
        return None
    # The rows may have taken them all back.
    return moved if (moved.point.x == ends)[slides].any() else None


def _in_binding_rows(point: Evaluation) -> np.ndarray:
    """The mask of the variables that are in a nonlinear row which is on or beyond a bound."""
    model = point.model
    count = model.variable_count
    binds = model.nonlinear_rows & ~model.is_interior(np.concatenate([point.x, point.activity]))[count:]
    return model.variables_in(binds)


def without_gain_downhill(measured: Measured, digits: int) -> Measured | None:
    """The point with no digits of x, if all its tails end at bounds and can change none of these digits."""
    iterate = measured.run.iterate
    with iterate.point.model.arithmetic.active():
        gain = _most_gain_downhill(iterate)
    if gain is None or not measured.point.objective:
        return None
    right = least_digits(log_sizes([measured.point.objective]), log_sizes([gain]))
    if right < digits:
        return None
    point = measured.point._replace(digits=min(measured.point.digits, right), x_digits=0)
    return replace(measured, point=point, is_unique=False)


def _most_gain_downhill(iterate: Iterate) -> Exact | None:
    """A bound on the objective's fall anywhere between x and the bounds that its slopes point to.

    Linear rows are ignored. None if a way down may lead to no bound, or the objective cannot be enclosed.
    """
    # This loads FLINT.
    from quadgrg.verification.proofs.intervals import spreads_over

    point = iterate.point
    model = point.model
    assert isinstance(model, ProblemModel)
    # A curved variable with no slope may have a way down on either side.
    is_level = model.curved & (point.gradient == 0) & (model.lower < model.upper)[: model.variable_count]
    if is_level.any() or _in_binding_rows(point).any():
        return None
    ends = _downhill_bounds(iterate, point.gradient)
    parts = [part for part in model.layout.parts if OBJECTIVE in part.rows]
    if not (finite(ends).all() and all(isinstance(part.functions, Evaluator) for part in parts)):
        return None
    box = [(binary_value(value), binary_value(end)) for value, end in zip(point.x, ends, strict=True)]
    terms = [part.functions.terms[k] for part in parts for k in np.flatnonzero(part.rows == OBJECTIVE)]
    assert model.arithmetic.bits is not None
    widths = spreads_over(terms, box, model.arithmetic.bits)
    linear: Number = (abs(model.cost) * abs(ends - point.x)).sum()
    return None if widths is None else sum(widths, binary_value(linear))


def _downhill_bounds(iterate: Iterate, slopes: np.ndarray) -> np.ndarray:
    """For each variable, the bound that lies downhill; its own value if it has no slope."""
    model = iterate.point.model
    count = model.variable_count
    return np.where(
        slopes < 0, model.upper[:count], np.where(slopes > 0, model.lower[:count], iterate.point.x)
    )
