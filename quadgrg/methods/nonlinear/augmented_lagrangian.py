"""The projected augmented Lagrangian method of MINOS: a sequence of linearly constrained subproblems.

With a(x) the rows linearised at the current point and r = c(x) - a(x), each one minimises
f - y'r + r'Pr / 2  subject to the bounds on x and a(x), and its multipliers become the next y.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from quadgrg.arithmetic.kernels import Number
from quadgrg.expressions.sparsity import spans
from quadgrg.methods.nonlinear.model import Ending, Iterate, Model, Observer, Point
from quadgrg.methods.nonlinear.newton import has_diverged
from quadgrg.methods.nonlinear.pattern import Pattern, largest
from quadgrg.methods.nonlinear.quadratic_step import project
from quadgrg.methods.nonlinear.restoration import RESIDUAL_ALLOWED, scaled_residual
from quadgrg.methods.nonlinear.tangent import Tangent
from quadgrg.methods.workspace import Verdict
from quadgrg.model.monitor import Monitor

_MAX_SUBPROBLEMS = 200
# An early subproblem is a poor model of the problem, and not worth solving to the end.
_MINOR_ITERATIONS = 40
# The penalty, relative to the objective's gradient, past which the violation is taken to be locally least.
_LARGEST_PENALTY = 10**14
# The share of the residual that the linearised rows must remove is cut to 1 / this before it becomes zero.
_SMALLEST_SHARE = 100
# Beyond this many products the penalty's own curvature is left to the damping.
_MOST_PAIRS = 3_000_000


def augmented_lagrangian(
    iterate: Iterate, monitor: Monitor, observe: Observer, method_for: Callable[[Model], Any]
) -> Ending:
    """From a point that satisfies the linear rows. ``method_for`` gives the method for the subproblems."""
    model, start = iterate.point.model, iterate
    arithmetic, subproblem = model.arithmetic, _Subproblem(model)
    tangent, method = Tangent(subproblem, monitor), method_for(subproblem)
    penalty = share = leeway = arithmetic.one
    unit = arithmetic.zero
    for _ in range(_MAX_SUBPROBLEMS):
        tangent.rescale(iterate.point.x, iterate.point.jacobian)
        unit = max(unit / 4, largest(tangent.scaled_gradient(iterate.point.gradient))) or arithmetic.one
        weights = penalty * unit / tangent.row_scale**2
        inner, share = subproblem.begin(iterate, weights, share, tangent)
        verdict, inner = method.run(inner, lambda at, size: observe(_outer(at), size), _MINOR_ITERATIONS)
        trial = _outer(inner)
        before, after = (scaled_residual(each, tangent.row_scale) for each in (iterate, trial))
        feasible = after <= arithmetic.tolerance(RESIDUAL_ALLOWED)
        if feasible and (verdict is Verdict.UNBOUNDED or has_diverged(trial, start)):
            return Verdict.UNBOUNDED, trial
        if not (
            feasible or after <= max(leeway, (1 - share / 10) * before) or (not share and after < before)
        ):
            penalty, share = 10 * penalty, share / 2
            if penalty > _LARGEST_PENALTY:
                return Verdict.INFEASIBLE, iterate
            continue
        moved = largest((trial.point.x - iterate.point.x) / tangent.scale[: model.width])
        if feasible and verdict is Verdict.OPTIMAL and moved <= arithmetic.tolerance(0.3):
            return verdict, trial
        if share == 1 and 10 * after < before:
            penalty /= 3
        elif share < 1 and 2 * after > before:
            penalty *= 4
        if penalty > _LARGEST_PENALTY:
            return Verdict.INFEASIBLE, trial
        iterate, leeway, share = trial, leeway * 2 / 3, min(arithmetic.one, 4 * share or arithmetic.one)
    return Verdict.FAILED, iterate


def _outer(inner: Iterate) -> Iterate:
    assert isinstance(inner.point, _SubproblemPoint)
    return replace(inner, point=inner.point.inner, values=_with_free_slacks(inner, inner.point.inner))


def _with_free_slacks(iterate: Iterate, point: Point) -> np.ndarray:
    """A slack that is off its bounds follows its row."""
    model = point.model
    return np.where(model.is_interior(iterate.values), model.iterate_at(point).values, iterate.values)


class _Subproblem(Model):
    def __init__(self, model: Model) -> None:
        vars(self).update(vars(model))
        self.inner, self.nonlinear_rows = model, np.zeros(model.height, dtype=bool)
        pattern = model.jacobian
        entries = np.flatnonzero(model.nonlinear_rows[pattern.rows] & model.curved[pattern.columns])
        entries = entries[np.argsort(pattern.rows[entries], kind="stable")]
        counts = np.bincount(pattern.rows[entries], minlength=model.height)
        if (counts**2).sum() > _MOST_PAIRS:
            entries = entries[:0]
        rows = pattern.rows[entries]
        others, owners = spans((np.cumsum(counts) - counts)[rows], counts[rows])
        self.left, self.right = entries[owners], entries[others]
        """The pairs of Jacobian entries in one row, whose products make up the penalty's curvature."""
        pairs = (pattern.columns[self.left], pattern.columns[self.right])
        self.hessian = Pattern(model.hessian.shape, [(model.hessian.rows, model.hessian.columns), pairs])

    def at(self, x: np.ndarray) -> Point:
        return _SubproblemPoint(self, self.inner.at(x))

    def begin(
        self, centre: Iterate, weights: np.ndarray, share: Number, tangent: Tangent
    ) -> tuple[Iterate, Number]:
        """A point on rows linearised to remove this share of the residual, or as much of it as they can."""
        self.centre, self.y, self.weights = centre.point, centre.y, weights
        tangent.set_jacobian(centre.point.jacobian)
        while _SMALLEST_SHARE * share >= 1:
            self.centre_activity = centre.slacks + share * centre.residual
            tangent.centre(
                centre.values, tangent.best_candidates(centre.values, centre.basic), self.centre_activity
            )
            if project(tangent) is Verdict.OPTIMAL:
                values = tangent.position()
                if (point := self.at(values[: self.width])).is_defined:
                    return Iterate(point, values, tangent.basic, centre.y), share
            share /= 2
        self.centre_activity = centre.slacks
        return replace(centre, point=_SubproblemPoint(self, centre.point)), self.arithmetic.zero


class _SubproblemPoint(Point):
    model: _Subproblem

    def __init__(self, model: _Subproblem, inner: Point) -> None:
        self.model, self.inner, self.x = model, inner, inner.x
        self._slopes, step = model.centre.jacobian, inner.x - model.centre.x
        self.activity = model.centre_activity + model.jacobian.times(self._slopes, step, model.arithmetic)
        departure = np.where(model.inner.nonlinear_rows, inner.activity - self.activity, 0)
        self._estimate = np.where(model.inner.nonlinear_rows, model.y - model.weights * departure, 0)
        self.objective = inner.objective - ((model.y + self._estimate) * departure).sum() / 2

    @cached_property
    def is_defined(self) -> bool:
        return self.has_values and self.inner.is_defined

    @cached_property
    def gradient(self) -> np.ndarray:
        model, change = self.model, self.inner.jacobian - self._slopes
        return self.inner.gradient - model.jacobian.transposed_times(change, self._estimate, model.arithmetic)

    @property
    def jacobian(self) -> np.ndarray:
        return self._slopes

    def hessian(self, weight: Number, y: np.ndarray) -> np.ndarray:
        model, change = self.model, self.inner.jacobian - self._slopes
        products = model.weights[model.jacobian.rows[model.left]] * change[model.left] * change[model.right]
        return weight * model.hessian.add_up(
            [self.inner.hessian(1, self._estimate), products], model.arithmetic
        )

    def noise(self, weight: Number, y: np.ndarray) -> Number:
        return self.inner.noise(weight, abs(self._estimate) + abs(y))
