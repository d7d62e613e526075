"""The reasons why a point at which Newton's method has stopped may be no solution, or not the only one.

A small gradient or violation alone shows nothing: the steps must have contracted, and each row must hold to
within what they, and its own rounding, explain.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quadgrg.arithmetic.arrays import filled, largest, roughly
from quadgrg.arithmetic.exact import log_sizes, to_exact
from quadgrg.arithmetic.interpreted import DOUBLE
from quadgrg.arithmetic.kernels import Number
from quadgrg.display.text import rounded
from quadgrg.driver.nonlinear.error_bounds import Measured
from quadgrg.driver.nonlinear.scales import ScaledModels
from quadgrg.methods.nonlinear.kinks import is_at_kink
from quadgrg.methods.nonlinear.kkt_newton import converge
from quadgrg.methods.nonlinear.parts.iterate import Evaluation, Iterate, Model
from quadgrg.methods.nonlinear.second_order import Doubt, Finding, examine, prober_at
from quadgrg.model.monitor import Monitor

# Two points whose variables agree to 1 / this are the same.
_SAME_POINT = 10**12
# Within 1 / this of the solution, its multipliers give the price of a violation. The second is for a small
# problem, where it costs little to restore any rival that is further off.
_BESIDE = 20
_RIGHT_BESIDE = 10**6
# A second run of Newton's method contracts if it moves a variable by under 1 / this of the first run's move.
_CONTRACTION = 10
# A move of under 1 / this of the variable's value does not count.
_SETTLED = 10_000
# Nor does rounding: this power of epsilon times the variable's size or, for a function in floats, this share.
_ROUNDING_POWER = 0.75
_FLOAT_DRIFT = 1e-2
# Multipliers soar if they exceed the gradient by so many bits, and then grow by as many again.
_SOARING_BITS = 16
# A row may be violated by this many times what its rounding, and the error of x, explain.
_ROW_MARGIN = 100
# A kink is sought this many errors from x, and at least as far as a black box's differences reach.
_KINK_ERRORS = 16
_KINK_POWER = 1 / 3
FLOAT_KINK_SHARE = 2.0**-14
_FARTHEST_KINK = 2**12
# To see whether x is unique, it is displaced by 1 / this of its scale, and Newton's method is run again.
_DISPLACEMENT = 2**10
# A unique x is regained to within 1 / this of the displacement.
_RETURN = 100
# That run aims at 1 / this of the displacement.
_RETURN_GOAL = 10**9
_RETURN_STEPS = 60


def objection_to(
    measured: Measured, digits: int, rivals: list[Iterate], models: ScaledModels, monitor: Monitor
) -> Finding:
    """A lower point, nearby or among the ``rivals``, or else a reason not to believe the measured one.

    ``digits`` are those that the measurement aimed at. Functions in floats can be held to none.
    """
    precise = measured.run.iterate.point.model.arithmetic

    # 1. Has Newton's method converged, or only flattened?
    with precise.active():
        if measured.is_stationary and not _holds_its_rows(measured, 0 if models.in_floats else digits):
            return Doubt.VIOLATED_ROW
        if measured.is_stationary and _runs_off(measured, in_floats=bool(models.in_floats)):
            return Doubt.RUNS_OFF

        # Do the derivatives describe the functions on every side?
        degeneracy = measured.degeneracy
        is_kinked = degeneracy.at_kink and is_at_kink(measured.run.iterate, _kink_radii(measured, models))

    # 2. Is there a lower point nearby, or among those that were seen?
    model = models.at(models.extended if models.is_tiny and not models.in_floats else models.double)
    runs = (measured.earlier, measured.run)
    finding = examine(runs, degeneracy, model, measured.objective_error, monitor, order=1 if is_kinked else 2)
    if isinstance(finding, Iterate) or not measured.is_stationary:
        return finding
    if lower := _lower_rival(measured, rivals, model, monitor):
        return lower
    return Doubt.KINK if is_kinked else finding


def _lower_rival(measured: Measured, rivals: list[Iterate], model: Model, monitor: Monitor) -> Iterate | None:
    """The first of these iterates that is still lower beyond doubt, once its rows hold."""
    iterate = measured.run.iterate
    arithmetic = model.arithmetic
    scale = measured.run.space.scale
    with arithmetic.active():
        x = arithmetic.array(iterate.point.x)
        objective = arithmetic.number(iterate.point.objective)
        for rival in rivals:
            distances = abs(arithmetic.array(rival.point.x) - x)
            # One that is on the way to the same point can be lower only by its violation.
            is_elsewhere = (_SAME_POINT * distances > abs(x)).any()
            if not (is_elsewhere and arithmetic.number(rival.point.objective) < objective):
                continue
            if _is_lower_by_violation(rival, iterate):
                continue
            prober = prober_at(iterate, scale, model, measured.objective_error, monitor)
            restored = prober.restore(rival.moved_to(model).values, rival.basic)
            if restored and prober.rise(restored) < 0:
                return restored
    return None


def _is_lower_by_violation(rival: Iterate, solution: Iterate) -> bool:
    """Whether a rival that is beside the solution is no lower, once its violations are paid for.

    A method's last iterates are such rivals, and restoring each may cost as much as the method.
    """
    double = rival.point.model
    beside = _RIGHT_BESIDE if solution.active is None else _BESIDE
    with double.arithmetic.active():
        near = solution.moved_to(double)
        if beside * largest((rival.point.x - near.point.x) / double.sizes(near.point.x)) > 1:
            return False
        violations = abs(double.iterate_at(rival.point).residual)
        price = 2 * (abs(near.y) * violations).sum() + near.point.noise(1, near.y)
        return bool(rival.point.objective + price >= near.point.objective)


def _runs_off(measured: Measured, *, in_floats: bool) -> bool:
    """Whether the later run took some variable on in the same direction, about as far as the earlier did."""
    point = measured.run.iterate.point
    model = point.model
    share = _FLOAT_DRIFT if in_floats else model.arithmetic.tolerance(_ROUNDING_POWER)
    travels = (measured.earlier.travel, measured.run.travel)
    _, (first, second, x, typical, (share,)) = roughly(
        model.arithmetic, *travels, point.x, model.typical, np.array([share])
    )
    has_moved = abs(second) > np.maximum(abs(x) / _SETTLED, share * np.maximum(abs(x), typical))
    goes_on = (first * second > 0) & (_CONTRACTION * abs(second) > abs(first))
    # A variable that closes in on zero, however slowly, has not run off.
    is_vanishing = (first * x <= 0) & (abs(x) < abs(second))
    return bool((has_moved & goes_on & ~is_vanishing).any())


def has_soaring_multipliers(rough: Iterate, polished: Iterate) -> bool:
    """Whether more precision has left x where it was, and made multipliers that were huge far larger."""
    before, after = (log_sizes(iterate.y).max(initial=-np.inf) for iterate in (rough, polished))
    x, polished_x = (DOUBLE.array(iterate.point.x) for iterate in (rough, polished))
    with rough.point.model.arithmetic.active():
        slope = log_sizes(rough.point.gradient).max(initial=-np.inf)
    has_stayed = _BESIDE * largest(polished_x - x) <= largest(x)
    return bool(has_stayed and after > before + _SOARING_BITS > slope + 2 * _SOARING_BITS > -np.inf)


def _holds_its_rows(measured: Measured, digits: int) -> bool:
    point = measured.run.iterate.point
    model = point.model
    errors = measured.errors[: model.variable_count]
    if not model.nonlinear_rows.any():
        return True
    if not measured.run.is_slow:
        return not _has_violated_row(point, errors)
    # Where a row just fails to have a double root, the steps wander, and their size would explain anything.
    errors = model.arithmetic.array(errors)
    share = model.arithmetic.ratio(1, 10**digits)
    most = share * model.sizes(point.x) if point.violation > share**2 else errors
    if _has_violated_row(point, np.minimum(errors, most)):
        return False
    # At a double root a row's slope vanishes with its violation. If the root is a short decimal, this is it.
    x = model.arithmetic.array(map(_shortened, point.x, errors))
    shortened = model.at(model.clip(x))
    return not (shortened.is_defined and _has_violated_row(shortened, errors + abs(x - point.x)))


def _shortened(value: Number, error: Number) -> Number:
    """The value without the digits that its error leaves in doubt."""
    if not error or abs(value) <= _ROW_MARGIN * error:
        return value
    digits = len(str(int(abs(value) / error))) - 2
    return to_exact(rounded(value, digits))


def _has_violated_row(point: Evaluation, errors: np.ndarray) -> bool:
    """Whether some nonlinear row is violated by more than its rounding and these errors of x explain."""
    model = point.model
    arithmetic = model.arithmetic
    nearest = model.clip(np.concatenate([point.x, point.activity]))[model.variable_count :]
    rough, (violations, nearest, jacobian, errors, x, (epsilon,)) = roughly(
        arithmetic, point.violations, nearest, point.jacobian, errors, point.x, np.array([arithmetic.epsilon])
    )
    violations = abs(violations)
    explained = model.jacobian.with_values(abs(jacobian), rough).times(errors + epsilon * abs(x))
    # A row that misses a bound by all of that bound, as x ** 2 <= -1e-70 does, is nowhere near it.
    explained[(nearest != 0) & (violations >= abs(nearest))] = rough.zero
    for row in np.flatnonzero(model.nonlinear_rows & (violations > _ROW_MARGIN * explained)).tolist():
        weights = filled(arithmetic, model.row_count)
        weights[row] = arithmetic.one
        if violations[row] > _ROW_MARGIN * point.noise(0, weights):
            return True
    return False


def _kink_radii(measured: Measured, models: ScaledModels) -> np.ndarray:
    point = measured.run.iterate.point
    arithmetic = point.model.arithmetic
    if models.in_floats:
        return FLOAT_KINK_SHARE * models.scales(point.x)
    sizes = point.model.sizes(point.x)
    if not measured.is_stationary:
        # The errors then say nothing, and a method may have stalled beside a kink.
        return FLOAT_KINK_SHARE * sizes
    errors = arithmetic.array(measured.errors[: len(sizes)])
    radii = np.maximum(arithmetic.tolerance(_KINK_POWER) * sizes, _KINK_ERRORS * errors)
    return np.minimum(radii, sizes / _FARTHEST_KINK)


def without_shared_digits(measured: Measured, monitor: Monitor) -> Measured:
    """The measured minimum, with no digits of x if other minima lie right beside it."""
    if not (measured.degeneracy.is_singular and measured.is_unique):
        return measured
    with measured.run.iterate.point.model.arithmetic.active():
        if not _has_neighbours(measured, monitor):
            return measured
    return replace(measured, point=measured.point._replace(x_digits=0), is_unique=False)


def _has_neighbours(measured: Measured, monitor: Monitor) -> bool:
    """Whether Newton's method, from nearby, ends at another point that is as low: x is then not unique.

    On a curved valley of minima the Hessian is singular only in the limit, so its pivots cannot tell.
    """
    run = measured.run
    iterate = run.iterate
    model = iterate.point.model
    arithmetic = model.arithmetic
    count = model.variable_count
    if not run.space.z_matrix.size:
        return False
    scale = arithmetic.array(run.space.scale)
    shares = np.random.default_rng(0).uniform(1 / 2, 1, run.space.z_matrix.shape[1])
    step = arithmetic.array(run.space.z_matrix.astype(np.float64) @ shares)
    values = model.clip(iterate.values + step / largest(step) * scale / _DISPLACEMENT)
    moved = replace(iterate, point=model.at(values[:count]), values=values)
    goal = arithmetic.ratio(1, _DISPLACEMENT * _RETURN_GOAL)
    again = converge(
        moved,
        run.space.model,
        goal=goal,
        max_steps=_RETURN_STEPS,
        monitor=monitor,
        observe=lambda *_: monitor.check(),
    )
    if again is None or again.is_blocked:
        return False
    end = again.iterate
    distance = largest((end.point.x - iterate.point.x) / scale[:count])
    rise = abs(end.merit(end.y) - iterate.point.objective)
    first_rise = abs(moved.merit(end.y) - iterate.point.objective)
    is_as_low = rise <= first_rise / _RETURN_GOAL**2 + _ROW_MARGIN * end.point.noise(1, end.y)
    return bool(is_as_low and _DISPLACEMENT * _RETURN * distance > 1)
