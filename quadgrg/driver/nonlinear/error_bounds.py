"""Counts a solution's digits from two runs of Newton's method, of which the later is far more accurate.

The later run's point is returned with the earlier one's error, so no digit rests on an assumed rate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from quadgrg.arithmetic.arrays import filled, largest, minus, roughly
from quadgrg.arithmetic.exact import log_sizes
from quadgrg.arithmetic.kernels import Number
from quadgrg.driver.evidence import PrimalDual, least_digits
from quadgrg.expressions.callbacks.branching import BranchEvaluation
from quadgrg.methods.nonlinear.kkt_newton import NewtonRun
from quadgrg.methods.nonlinear.parts.evaluation import ProblemEvaluation, ProblemModel
from quadgrg.methods.nonlinear.parts.iterate import Iterate
from quadgrg.methods.nonlinear.second_order import Degeneracy

# A reduced Hessian whose determinant moves by more bits than this between the runs is singular in the limit.
_DETERMINANT_DRIFT = 0.1
# A value under this many times its error has fewer than two digits, and is not told from zero.
_RESOLVED = 100
# Nor is a reduced cost, or the distance to a kink, under this many times its change between the runs.
_CHANGE_MARGIN = 10
# The objective's rounding error is taken to be this many times its estimate.
_ROUNDING_MARGIN = 4


@dataclass(frozen=True, kw_only=True)
class Measured:
    """A candidate solution, with its digits and what the comparison showed about it."""

    run: NewtonRun
    earlier: NewtonRun
    point: PrimalDual
    errors: np.ndarray
    """A bound on the error of each value, in floats where those suffice."""
    objective_error: Number
    degeneracy: Degeneracy
    is_stationary: bool
    """Whether the bounds hold, and each reduced cost is zero or has the sign that its bound allows."""
    has_multipliers: bool
    is_unique: bool
    has_underflowed: bool
    """Whether the later run took some term, such as exp(-1e10), for zero."""
    unresolved: np.ndarray
    """For each value, and last the objective: whether it is neither told from zero nor taken for it."""


class Resolution(NamedTuple):
    """When a value that cannot be told from zero is taken for zero."""

    noise: Number
    """It is if it is under this, relative to its scale."""
    small: Number
    """It is also if it is under this and was ``unresolved`` before: it shrinks with each run."""
    unresolved: np.ndarray
    """As in ``Measured``, from the comparison before this one."""
    slope_noise: Number = 0
    """For differences in double: the error of a scaled slope, relative to the objective."""


def compare(earlier: NewtonRun, later: NewtonRun, resolution: Resolution) -> Measured:
    """Measures the later run's point against the earlier one's. Call it inside the later arithmetic."""
    model = later.iterate.point.model
    count = model.variable_count

    # 1. Bound the errors of x and s, and put on zero or a bound what cannot be told from it.
    iterate, errors = _snapped(earlier, later, resolution)

    # 2. Check the reduced costs, and bound the objective's error.
    costs = _ReducedCosts(earlier, later, resolution)
    objective, objective_error = _objective(iterate, earlier.iterate, costs.possible_gain, resolution)

    # 3. Count the digits. Where x may not be unique it has none.
    sizes = log_sizes(np.append(iterate.values, objective))
    error_sizes = np.append(log_sizes(errors), log_sizes([objective_error]))
    digits = least_digits(sizes[-1:], error_sizes[-1:])
    x_digits = 0 if later.is_flat else least_digits(sizes[:count], error_sizes[:count])
    point = PrimalDual(
        objective=objective, x=iterate.values, y=costs.z[count:], z=costs.z, digits=digits, x_digits=x_digits
    )
    degeneracy = Degeneracy(
        weakly_active=costs.weakly_active,
        is_singular=_is_singular(earlier, later),
        at_kink=_may_be_at_kink(earlier.iterate, later.iterate),
    )
    return Measured(
        run=replace(later, iterate=iterate),
        earlier=earlier,
        point=point,
        errors=errors,
        objective_error=objective_error,
        degeneracy=degeneracy,
        is_stationary=costs.are_optimal and not later.is_blocked,
        has_multipliers=costs.are_bounded,
        is_unique=not later.is_flat,
        has_underflowed=model.arithmetic.has_underflowed(),
        unresolved=(error_sizes + np.log2(_RESOLVED) > sizes) & (sizes > -np.inf),
    )


class _ReducedCosts:
    """The later run's reduced costs, with each that cannot be told from zero set to it."""

    def __init__(self, earlier: NewtonRun, later: NewtonRun, resolution: Resolution) -> None:
        iterate = later.iterate
        point = iterate.point
        model = point.model
        with earlier.iterate.point.model.arithmetic.active():
            earlier_z = model.arithmetic.operands(earlier.iterate.reduced_costs)
        precise_z = iterate.reduced_costs
        rough, (z, earlier_z, change, scale, remaining, gradient, jacobian, (noise, slope_noise)) = roughly(
            model.arithmetic,
            precise_z,
            earlier_z,
            minus(precise_z, earlier_z),
            later.space.scale,
            later.remaining,
            point.gradient,
            point.jacobian,
            np.array([resolution.noise, resolution.slope_noise * abs(point.objective)]),
        )
        # Each reduced cost's noise goes by the sum of the magnitudes of its terms.
        y = z[model.variable_count :]
        term_sizes = abs(gradient) + model.jacobian.with_values(abs(jacobian), rough).transposed_times(abs(y))
        errors = _CHANGE_MARGIN * abs(change) + slope_noise / scale
        errors[: model.variable_count] += noise * term_sizes
        # Where the constraints meet in a cusp there are no multipliers, and the estimates grow without end.
        steepest = largest(gradient * scale[: model.variable_count])
        is_growing = (abs(z) > 2 * abs(earlier_z)) & (abs(z) * scale > steepest + 1)
        is_zero = (abs(z) <= errors) & ~is_growing

        superbasic = np.zeros(len(z), dtype=bool)
        superbasic[later.space.superbasics] = True
        nonbasic = ~later.space.basic & ~superbasic
        at_bound = nonbasic & (model.lower < model.upper)
        # These could lower the objective over a long distance: by a wrong sign, or for want of curvature.
        could_move_far = at_bound & np.where(iterate.values == model.lower, z < 0, z > 0)
        could_move_far[later.space.zero_curvature] = True
        slope_terms = cache(lambda: _slope_terms(iterate))  # They need the Hessian, and are seldom used.
        is_curved = superbasic & ~could_move_far
        if (is_curved & ~is_zero).any():
            # The gradient's own terms may cancel exactly, and leave one that is far under their rounding.
            is_zero |= is_curved & ~is_growing & (abs(precise_z) <= resolution.noise * slope_terms())
        # One that has grown since the earlier run may have come over from another variable, as the basis
        # changed. Its change is then no measure of its error.
        has_grown = could_move_far & is_zero & (abs(z) > abs(earlier_z))
        if has_grown.any() and not (later.is_slow or resolution.slope_noise):
            terms = slope_terms()[: model.variable_count] + term_sizes
            noise_in_all = resolution.noise * largest(terms * scale[: model.variable_count])
            is_zero &= ~(has_grown & (abs(precise_z) * scale > noise_in_all))
        distances = np.where(could_move_far, scale, remaining * ~nonbasic)

        self.z = np.where(nonbasic & ~is_zero, precise_z, model.arithmetic.zero)
        self.weakly_active = at_bound & is_zero
        self.are_optimal = not ((could_move_far | superbasic) & ~is_zero).any()
        self.are_bounded = not is_growing.any()
        self.possible_gain = model.arithmetic.number((abs(z) * distances).sum())
        """What the objective might still gain from the reduced costs that were taken for zero."""


def _slope_terms(iterate: Iterate) -> np.ndarray:
    """For each reduced cost, how much it would change if every variable did by its own size."""
    point = iterate.point
    model = point.model
    hessian = model.hessian.with_values(abs(point.hessian(1, iterate.y)), model.arithmetic)
    return np.concatenate([hessian.times(abs(point.x)), filled(model.arithmetic, model.row_count)])


def _objective(
    iterate: Iterate, earlier: Iterate, possible_gain: Number, resolution: Resolution
) -> tuple[Number, Number]:
    """The objective with the problem's constant, and a bound on its error."""
    model = iterate.point.model
    assert isinstance(model, ProblemModel)
    arithmetic = model.arithmetic
    value = iterate.point.objective
    offset = model.sign * arithmetic.number(model.layout.problem.offset)
    rounding = iterate.point.noise(1, iterate.y) + arithmetic.epsilon * abs(offset)
    change = abs(value - arithmetic.number(earlier.point.objective))
    error = change + _ROUNDING_MARGIN * rounding + possible_gain
    _, (y, residual) = roughly(arithmetic, iterate.y, iterate.residual)
    error += arithmetic.number(abs(y * residual).sum())

    magnitude = abs(value + offset)
    # rounding / epsilon is the size of the terms that the objective is a sum of.
    is_noise = magnitude <= resolution.noise * rounding / arithmetic.epsilon
    if magnitude <= error and (is_noise or resolution.unresolved[-1]):
        return arithmetic.zero, error + magnitude
    return value + offset, error


def _snapped(earlier: NewtonRun, later: NewtonRun, resolution: Resolution) -> tuple[Iterate, np.ndarray]:
    """The later iterate, and a bound on the error of each of its values.

    One that cannot be told from zero or a bound is put there, if the functions allow that.
    """
    iterate = later.iterate
    model = iterate.point.model
    arithmetic = model.arithmetic
    count = model.variable_count
    # Zero has a stricter rule than other bounds, since a tiny value has significant digits of its own.
    bounds = np.concatenate([model.lower, model.upper])
    (sides,) = (bounds.astype(bool) & (-np.inf < bounds) & (bounds < np.inf)).nonzero()
    places = sides % len(iterate.values)
    _, (sizes, changes, remaining, scale, gaps, (noise, small)) = roughly(
        arithmetic,
        iterate.values,
        minus(iterate.values, arithmetic.operands(earlier.iterate.values)),
        later.remaining,
        later.space.scale,
        iterate.values[places] - bounds[sides],
        np.array([resolution.noise, resolution.small]),
    )
    errors = abs(changes) + remaining
    moves = 0 * errors
    values = iterate.values.copy()

    is_at_bound = abs(gaps) <= np.minimum(errors, small * scale)[places]
    values[places[is_at_bound]] = bounds[sides[is_at_bound]]
    moves[places[is_at_bound]] = abs(gaps[is_at_bound])
    zero_under = np.where(resolution.unresolved[:-1], small, noise * scale)
    is_zero = abs(sizes) <= np.minimum(_RESOLVED * errors, zero_under)
    values[is_zero] = np.minimum(np.maximum(arithmetic.zero, model.lower[is_zero]), model.upper[is_zero])
    moves[is_zero] = abs(sizes[is_zero])

    point = iterate.point if (values == iterate.values)[:count].all() else model.at(values[:count])
    if not point.is_defined:
        return iterate, errors
    return replace(iterate, point=point, values=values), errors + moves


def _is_singular(earlier: NewtonRun, later: NewtonRun) -> bool:
    """Whether the reduced Hessian seems to lose rank as the solution is approached."""
    if earlier.is_slow or later.is_slow:
        return True
    if len(later.space.zero_curvature) != len(earlier.space.zero_curvature):
        return True
    drift = abs(later.space.log_determinant() - earlier.space.log_determinant())
    return not drift <= _DETERMINANT_DRIFT


def _may_be_at_kink(earlier: Iterate, later: Iterate) -> bool:
    """Whether some abs, min, max or if is where its pieces meet, as far as the two runs can tell."""
    assert isinstance(earlier.point, ProblemEvaluation)
    assert isinstance(later.point, ProblemEvaluation)
    arithmetic = later.point.model.arithmetic
    for old, new in zip(earlier.point.evaluations, later.point.evaluations, strict=True):
        if isinstance(new, BranchEvaluation) and new.branch is not old.branch:
            return True
        distances = new.switches()
        changes = abs(distances - arithmetic.array(old.switches()))
        if (abs(distances) <= _CHANGE_MARGIN * changes).any():
            return True
    return False
