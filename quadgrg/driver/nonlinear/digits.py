"""Measures a solution: Newton's method is run to one accuracy and then to twice that, and the two compared.

The second answer is returned with the first one's error, so no digit rests on an assumed rate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quadgrg.arithmetic.exact import bits_for, log_sizes
from quadgrg.arithmetic.interpreted import MultiplePrecision
from quadgrg.driver.measurement import least_digits
from quadgrg.driver.nonlinear.models import Models
from quadgrg.driver.reporting import Answer
from quadgrg.methods.nonlinear.active_set import Converged, converge
from quadgrg.methods.nonlinear.model import Iterate, Observer
from quadgrg.methods.nonlinear.pattern import filled, largest
from quadgrg.methods.nonlinear.problem_model import ProblemModel, ProblemPoint
from quadgrg.model.monitor import Monitor

# Digits resolved beyond those shown, and digits carried beyond those resolved.
_EXTRA_DIGITS = 3
_GUARD_DIGITS = 16
_MAX_DOUBLINGS = 4
# Linear convergence at a rate of 0.9 takes 22 steps a digit. Later runs need only show where it leads.
_STEPS_PER_DIGIT = 25
_LATER_STEPS = 120
# Rounding may reach this many times the goal of a run.
_NOISE_MARGIN = 10**5
# A reduced Hessian whose determinant moves by more bits than this between the runs is singular in the limit.
_DETERMINANT_DRIFT = 0.1
# Dense work in multiple precision that takes about ten seconds.
_AFFORDABLE_WORK = 3e7
# Central differences in double resolve a step to about this, relative to a variable's size.
_FLOAT_RESOLUTION = 1e-9


@dataclass(frozen=True)
class Measured:
    converged: Converged
    answer: Answer
    weak: np.ndarray
    """The nonbasic variables whose reduced cost is zero."""
    is_singular: bool
    """Whether a curvature that looks positive tends to zero."""
    at_kink: bool
    is_stationary: bool
    """Whether the bounds hold, and each reduced cost is zero or has the sign that its bound allows."""
    has_multipliers: bool
    unresolved: np.ndarray
    """For each value, and last the objective: whether its error is as large as itself."""


def measure(
    iterate: Iterate, models: Models, digits: int, monitor: Monitor, observe: Observer, insist: bool
) -> Measured | None:
    """Aims at ``digits`` digits of the objective and of x. None if Newton's method does not settle.

    Where factors in double fall short, ``insist`` has them made in multiple precision, if that is affordable.
    """
    if models.in_floats:
        return _measure_in_floats(iterate, models, monitor, observe)
    found = _measure(iterate, models, digits, models.is_tiny, monitor, observe)
    if models.is_tiny or not insist or (found and found.is_stationary and found.answer.digits >= digits):
        return found
    superbasics = int((iterate.point.model.is_interior(iterate.values) & ~iterate.basic).sum())
    if (superbasics + 10) ** 2 * len(iterate.values) > _AFFORDABLE_WORK:
        return found
    return _measure(iterate, models, digits, True, monitor, observe) or found


def _measure(
    iterate: Iterate, models: Models, digits: int, precise_guide: bool, monitor: Monitor, observe: Observer
) -> Measured | None:
    earlier, measured, resolved = None, None, digits + _EXTRA_DIGITS
    for _ in range(_MAX_DOUBLINGS + 1):
        model = models.at(MultiplePrecision(bits_for(resolved + _GUARD_DIGITS)))
        guide = model if precise_guide else models.at(models.double)
        with model.arithmetic.active():
            goal = model.arithmetic.ratio(1, 10**resolved)
            steps = _LATER_STEPS + (resolved // 4 if earlier else _STEPS_PER_DIGIT * resolved)
            later = converge(iterate.moved_to(model), guide, goal, steps, monitor, observe)
            if later is None:
                return None
            if earlier:
                before, measured = measured, _compare(earlier, later, _NOISE_MARGIN * goal, digits, measured)
                if _is_final(measured, before, digits):
                    break
        earlier, iterate, resolved = later, later.iterate, 2 * resolved
    return measured


def _is_final(measured: Measured, before: Measured | None, digits: int) -> bool:
    """Whether more precision is not needed, or would not help."""
    answer, is_unique = measured.answer, not len(measured.converged.space.held)
    if not measured.is_stationary or (
        answer.digits >= digits and (answer.x_digits >= digits or not is_unique)
    ):
        return True
    if before is None or measured.unresolved.any():
        return False
    return answer.digits < before.answer.digits + 1 and answer.x_digits < before.answer.x_digits + 1


def _measure_in_floats(
    iterate: Iterate, models: Models, monitor: Monitor, observe: Observer
) -> Measured | None:
    runs = []
    with models.double.active():
        for model in (models.with_longer_differences(), models.at(models.double)):
            run = converge(iterate.moved_to(model), model, _FLOAT_RESOLUTION, _LATER_STEPS, monitor, observe)
            if run is None:
                return None
            free = run.iterate.basic | model.is_interior(run.iterate.values)
            floor = _FLOAT_RESOLUTION * run.space.tangent.scale * free
            runs.append(replace(run, remaining=10 * run.remaining + floor))
            iterate = run.iterate
        return _compare(runs[0], runs[1], _FLOAT_RESOLUTION, 0, None)


def _compare(
    earlier: Converged, later: Converged, noise: Any, digits: int, before: Measured | None
) -> Measured:
    """``noise`` is the scaled size under which a value that has not settled counts as zero."""
    model = later.iterate.point.model
    assert isinstance(model, ProblemModel)
    arithmetic, width, held = model.arithmetic, model.width, later.space.held
    scale, small = arithmetic.array(later.space.tangent.scale), arithmetic.ratio(1, 10**digits)
    errors = abs(later.iterate.values - arithmetic.array(earlier.iterate.values)) + later.remaining
    again = before.unresolved if before else np.full(len(scale) + 1, not digits)
    iterate = _snapped(later.iterate, errors, np.where(again[:-1], small, noise * scale), small * scale)
    errors += abs(iterate.values - later.iterate.values)

    z, z_before = _reduced_costs(later), arithmetic.array(_reduced_costs(earlier))
    z_errors = 10 * abs(z - z_before) + noise * _term_sizes(later.iterate, scale)
    at_lower, at_upper = later.iterate.values == model.lower, later.iterate.values == model.upper
    nonbasic = ~later.iterate.basic & (at_lower != at_upper)
    nonbasic[later.space.superbasics] = False
    wrong = nonbasic & np.where(at_lower, z < 0, z > 0)
    wrong[held] = True
    # Where the constraints meet in a cusp there are no multipliers, and the estimates grow without end.
    steepest = largest(later.iterate.point.gradient * scale[:width])
    growing = (abs(z) > 2 * abs(z_before)) & (abs(z) * scale > steepest + 1)
    is_zero = (abs(z) <= z_errors) & ~growing

    offset = model.sign * arithmetic.number(model.layout.problem.offset)
    objective, rounding = iterate.point.objective + offset, iterate.point.noise(1, iterate.y)
    rounding += arithmetic.epsilon * abs(offset)
    error = abs(iterate.point.objective - arithmetic.number(earlier.iterate.point.objective)) + 4 * rounding
    error += (abs(z) * np.where(wrong, scale, later.remaining * ~nonbasic)).sum()
    error += abs(iterate.y * iterate.residual).sum()
    unresolved = np.append(100 * errors > abs(iterate.values), 100 * error > abs(objective))
    if abs(objective) <= error and (again[-1] or abs(objective) <= noise * rounding / arithmetic.epsilon):
        objective, error = arithmetic.zero, error + abs(objective)
    unresolved &= np.append(iterate.values != 0, objective != 0)

    x_digits = 0 if len(held) else least_digits(log_sizes(iterate.values[:width]), log_sizes(errors[:width]))
    z = np.where((nonbasic | (at_lower & at_upper & ~later.iterate.basic)) & ~is_zero, z, arithmetic.zero)
    answer = Answer(
        objective,
        iterate.values,
        z[width:],
        z,
        least_digits(log_sizes([objective]), log_sizes([error])),
        x_digits,
    )
    return Measured(
        converged=replace(later, iterate=iterate),
        answer=answer,
        weak=nonbasic & is_zero,
        is_singular=_is_singular(earlier, later),
        at_kink=_is_at_kink(earlier.iterate, later.iterate),
        is_stationary=not later.is_blocked and not (wrong & ~is_zero).any(),
        has_multipliers=not growing.any(),
        unresolved=unresolved,
    )


def _reduced_costs(run: Converged) -> np.ndarray:
    with run.iterate.point.model.arithmetic.active():
        return run.iterate.point.reduced_costs(run.iterate.y)


def _term_sizes(iterate: Iterate, scale: np.ndarray) -> np.ndarray:
    """The magnitudes that each reduced cost is a sum of; for a function in floats, of its differences."""
    point, model = iterate.point, iterate.point.model
    terms = abs(point.gradient) + model.jacobian.transposed_times(
        abs(point.jacobian), abs(iterate.y), model.arithmetic
    )
    terms += abs(point.objective) / scale[: model.width] * (model.arithmetic.dtype is not object)
    return np.concatenate([terms, filled(model.arithmetic, model.height)])


def _snapped(iterate: Iterate, errors: np.ndarray, zero_under: np.ndarray, near: np.ndarray) -> Iterate:
    """Puts on zero, or on a bound, each value that cannot be told from it, if the functions allow that."""
    model, values = iterate.point.model, iterate.values
    for bound in (model.lower, model.upper):
        values = np.where((abs(values - bound) <= np.minimum(errors, near)) & (bound != 0), bound, values)
    values = model.clip(
        np.where(abs(values) <= np.minimum(100 * errors, zero_under), model.arithmetic.zero, values)
    )
    if (values == iterate.values)[: model.width].all():
        return replace(iterate, values=values)
    point = model.at(values[: model.width])
    return replace(iterate, point=point, values=values) if point.is_defined else iterate


def _is_singular(earlier: Converged, later: Converged) -> bool:
    if earlier.is_slow or later.is_slow or len(later.space.held) != len(earlier.space.held):
        return True
    return (
        not math.fabs(later.space.log_determinant() - earlier.space.log_determinant()) <= _DETERMINANT_DRIFT
    )


def _is_at_kink(earlier: Iterate, later: Iterate) -> bool:
    """Whether some abs, min, max or if is where its pieces meet, as far as the two runs can tell."""
    assert isinstance(earlier.point, ProblemPoint)
    assert isinstance(later.point, ProblemPoint)
    array = later.point.model.arithmetic.array
    return any(
        (abs(switches := new.switches()) <= 10 * abs(switches - array(old.switches()))).any()
        for old, new in zip(earlier.point.evaluations, later.point.evaluations, strict=True)
    )
