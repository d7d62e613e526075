"""The last digits: Newton's method on the optimality equations of a fixed active set.

Function values stop resolving a step at half the working digits, so progress is judged by the steps alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quadgrg.arithmetic.exact import binary_exponent
from quadgrg.arithmetic.kernels import Number, estimate
from quadgrg.methods.nonlinear.model import Iterate, Model, Observer
from quadgrg.methods.nonlinear.null_space import NullSpace
from quadgrg.methods.nonlinear.pattern import filled, largest
from quadgrg.model.monitor import Monitor

# A step that shrinks by less than this, with new factors, shows a singular solution or a wrong active set.
_QUICK = 20
# Steps in a row that are no shorter than the best, after which rounding or a bound is in the way.
_PATIENCE = 3
# A longer scaled step than 1 / this is not a correction of a solution.
_LONGEST = 20
# A variable heading for a bound at which a function is undefined keeps 1 / this of its distance.
_KEPT_DISTANCE = 1000
# Old factors serve if they would reach the goal in this many more steps.
_CHORD_STEPS = 8
_MAX_MULTIPLIER_STEPS = 1000


@dataclass(frozen=True)
class Converged:
    iterate: Iterate
    space: NullSpace
    remaining: np.ndarray
    """A bound on the change still to come in each value, from the last step and the rate."""
    last_step: np.ndarray
    is_slow: bool
    """Convergence was linear, as it is at a singular solution."""
    is_blocked: bool
    """The equations' solution lies beyond the bound of a free variable."""


def converge(
    iterate: Iterate, guide: Model, goal: Number, max_steps: int, monitor: Monitor, observe: Observer
) -> Converged | None:
    """Until the scaled step is under ``goal`` or stops shrinking. None if it is not near a solution."""
    model = iterate.point.model
    free = iterate.basic | model.is_interior(iterate.values)
    space, previous, best, idle, slow_steps = None, None, None, 0, 0
    for _ in range(max_steps):
        observe(iterate, None)
        if is_fresh := space is None:
            if not (iterate.point.is_defined and (space := NullSpace(guide, iterate, free, monitor)).is_defined):
                return None
            iterate = replace(iterate, basic=space.tangent.basic)
            iterate = _settle_multipliers(iterate, space) if previous is not None or not iterate.y.any() else iterate
        assert space is not None
        step, change = space.newton_step(iterate)
        scale = model.arithmetic.array(space.tangent.scale)
        size = largest((step / scale)[: model.width])
        if not _LONGEST * size < 1 or (moved := _take_step(iterate, step, change)) is None:
            return None
        overshoot = largest((iterate.values + step - moved[0].values) / scale)
        iterate, was_damped = moved
        rate = size / previous if previous else model.arithmetic.zero
        slow_steps += is_fresh and rate * _QUICK > 1 and size > goal
        idle = 0 if best is None or 100 * size < 99 * best or was_damped else idle + 1
        previous, best, used = size, size if best is None or was_damped else min(best, size), space
        if (size <= goal and not was_damped) or idle >= _PATIENCE:
            break
        if was_damped or _is_stale(rate, size, goal, model, guide):
            space = None
    tail = 1 / (1 - rate) if 100 * rate < 99 else 100
    is_blocked = idle > 0 and overshoot > goal and 8 * overshoot > size
    settled = _settle_multipliers(iterate, used)
    return Converged(settled, used, abs(step) * tail, step, slow_steps > 1, bool(is_blocked))


def _is_stale(rate: Number, size: Number, goal: Number, model: Model, guide: Model) -> bool:
    """Whether new factors would pay. They cannot beat the guide's own precision."""
    if not rate:
        return False
    gain = -binary_exponent(rate)
    too_slow = gain * _CHORD_STEPS < binary_exponent(size) - binary_exponent(goal)
    return estimate(rate) > 1e-3 or (too_slow and 8 * gain < (guide.arithmetic.bits or 0))


def _take_step(iterate: Iterate, step: np.ndarray, change: np.ndarray) -> tuple[Iterate, bool] | None:
    """Stops at the bounds, or short of them where a function is undefined there, and says which."""
    model, old = iterate.point.model, iterate.values
    values = model.clip(old + step)
    point = model.at(values[: model.width])
    if is_damped := not (point.is_defined or not (reached := (values != old) & ~model.is_interior(values)).any()):
        values = np.where(reached, values + (old - values) / _KEPT_DISTANCE, values)
        point = model.at(values[: model.width])
    if not point.is_defined:
        return None
    return Iterate(point, values, iterate.basic, iterate.y + change), is_damped


def _settle_multipliers(iterate: Iterate, space: NullSpace) -> Iterate:
    """Refines y until the basic variables' reduced costs stop shrinking."""
    model = iterate.point.model
    y = np.where(iterate.basic[model.width :], filled(model.arithmetic, model.height), iterate.y)
    iterate, previous = replace(iterate, y=y), None
    for _ in range(_MAX_MULTIPLIER_STEPS if model.height else 0):
        change = space.newton_step(iterate, moves=False)[1]
        size = largest(change)
        if previous is not None and not 2 * size < previous:
            break
        iterate, previous = replace(iterate, y=np.where(iterate.basic[model.width :], y, iterate.y + change)), size
        if size <= 1000 * model.arithmetic.epsilon * largest(iterate.y):
            break
    return iterate
