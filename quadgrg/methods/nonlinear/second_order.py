"""Tells a minimum from a maximum, a saddle or an inflection, where the reduced Hessian alone cannot.

Directions of negative or no curvature that the weakly active bounds allow are tried on the functions.
"""

from __future__ import annotations

from enum import StrEnum
from itertools import product
from typing import NamedTuple

import numpy as np

from quadgrg.arithmetic.arrays import largest
from quadgrg.arithmetic.exact import is_finite
from quadgrg.arithmetic.kernels import Number
from quadgrg.methods.nonlinear.kkt_newton import NewtonRun
from quadgrg.methods.nonlinear.parts.cone import FLAT, negative_direction
from quadgrg.methods.nonlinear.parts.evaluation import ProblemModel
from quadgrg.methods.nonlinear.parts.iterate import Iterate, Model
from quadgrg.methods.nonlinear.parts.sparse_space import Space, SparseSpace, space_at
from quadgrg.methods.nonlinear.probes import Course, Prober, Ray, inward
from quadgrg.model.monitor import Monitor

# Beside a diagonal that has all but vanished, an entry can be too large for a float.
_HUGE = 1e100
_EIGENVECTORS_TRIED = 6
_MIXTURES_TRIED = 4
_COORDINATES_TRIED = 40
# Each face that is searched for negative curvature holds about half of the weak bounds that are left.
_MOST_FACES = 20
# From the first few trial points a descent is run, which finds a valley that curves away from the line.
_DESCENTS = 4
# Long steps are costly to restore to nonlinear rows, so only this many level directions are followed far.
_FAR_DIRECTIONS = 1
# Two measurements of a curvature agree if they differ by under 1 / this of it.
_SAME_CURVATURE = 10


class Degeneracy(NamedTuple):
    """What keeps positive pivots from proving that a stationary point is a minimum."""

    weakly_active: np.ndarray
    """The mask of the nonbasic variables whose reduced cost is zero."""
    is_singular: bool
    """Whether a curvature that looks positive tends to zero."""
    at_kink: bool


class Doubt(StrEnum):
    """Why a point that looks stationary is not believed, in the words that the user reads."""

    RUNS_OFF = "x runs off while the objective or a row only creeps, and no minimum is attained"
    PLATEAU = "the objective does not change around x, which may be a plateau; start where it has a slope"
    CONCAVE = "the objective curves downwards at x, but no lower point could be followed"
    KINK = "a function has a kink at x, where its gradient cannot show a minimum"
    NO_MULTIPLIERS = "the multipliers grow without end, so a row loses its gradient there, or rows coincide"
    VIOLATED_ROW = "a row is violated at x, however slightly, and Newton's steps do not close the gap"
    UNDECIDED_ROWS = "rows or bounds meet at x, and whether they conflict turns on terms too small to resolve"


Finding = Iterate | Doubt | None
"""A feasible point that is lower beyond doubt, or a reason for doubt, or nothing against the point."""


def examine(
    runs: tuple[NewtonRun, NewtonRun],
    degeneracy: Degeneracy,
    model: Model,
    margin: Number,
    monitor: Monitor,
    *,
    order: int,
) -> Finding:
    """Probes, in ``model``, around the end of the later run, whose objective is uncertain by ``margin``.

    ``order`` is the power of the distance by which the objective would rise from a minimum: 1 at a kink.
    """
    run = runs[1]
    has_weak_bounds = degeneracy.weakly_active.any()
    if not (has_weak_bounds or degeneracy.is_singular or degeneracy.at_kink or run.is_flat):
        return None
    space = run.space
    iterate = run.iterate
    precise = iterate.point.model
    is_movable = model.lower < model.upper

    # 1. Let the null space take in the weakly active bounds. Make it anew, too, if a tiny variable has been
    # put on zero: it was its own scale, and no ray would reach far enough in it.
    if has_weak_bounds or (iterate.point.x[space.tiny_variables] == 0).any():
        free = (iterate.free | degeneracy.weakly_active) & is_movable
        wider = space_at(space.model, iterate, free, monitor)
        if wider.is_defined:
            space = wider
            iterate = wider.with_basis(iterate)
    scale = space.scale

    # 2. Collect the doubtful directions.
    is_singular = degeneracy.is_singular
    if isinstance(space, SparseSpace):
        if space.is_convex and not (is_singular or degeneracy.at_kink):
            return None
        is_singular = is_singular or not space.is_convex
    negative, directions = _curvature_directions(space, iterate, is_singular=is_singular)
    descents = _DESCENTS if directions and order > 1 else 0
    if run.is_slow and run.last_step.any():
        # Newton's method creeps up to an inflection, and the descent goes on beyond it.
        with precise.arithmetic.active():
            directions.insert(0, _normalised(run.last_step / precise.arithmetic.array(scale)))
    if degeneracy.at_kink:
        # The derivatives there describe only one side.
        variables = np.flatnonzero(~iterate.basic & is_movable)[:_COORDINATES_TRIED]
        with space.arithmetic.active():
            directions += map(_normalised, space.z_columns(variables).T)

    # 3. Try them on the functions.
    with model.arithmetic.active():
        prober = prober_at(iterate, scale, model, margin, monitor)
        finding = _probe(prober, directions, order, is_slow=run.is_slow, descents=descents)
    if isinstance(finding, Iterate):
        return finding
    if negative is None and isinstance(space, SparseSpace) and not space.has_every_direction:
        negative = _negative_on_a_face(space, iterate, monitor)
    if negative is None:
        return finding or (Doubt.CONCAVE if not has_weak_bounds and _is_faintly_concave(runs) else None)

    # 4. Negative curvature is never overruled. If it is real, seek its descent with every digit.
    if not _is_concave(negative * scale.astype(np.float64), runs):
        return finding
    with precise.arithmetic.active():
        prober = prober_at(iterate, scale, precise, margin, monitor)
        for sign in (1, -1):
            ray = Ray(prober, sign * negative, iterate.basic)
            if ray.follow(order=None) is Course.FALLS:
                return ray.trials[-1].iterate
    return Doubt.CONCAVE


def prober_at(iterate: Iterate, scale: np.ndarray, model: Model, margin: Number, monitor: Monitor) -> Prober:
    """A prober in ``model``, from numbers of any arithmetic."""
    arithmetic = model.arithmetic
    return Prober(iterate.moved_to(model), arithmetic.array(scale), arithmetic.number(margin), monitor)


def _normalised(direction: np.ndarray) -> np.ndarray:
    """The direction as floats, with a largest entry of 1."""
    return (direction / (largest(direction) or 1)).astype(np.float64)


def _curvature_directions(
    space: Space, iterate: Iterate, *, is_singular: bool
) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """Scaled steps, as floats: one of negative curvature or None, and then all that are worth trying."""
    if not space.z_matrix.size:
        return None, []
    with space.arithmetic.active():
        matrix = np.clip(space.reduced_hessian.astype(np.float64), -_HUGE, _HUGE)
        # Z in the reduced Hessian's units, up to a factor that keeps it within the range of floats.
        column_scale = np.maximum((space.units.min() / space.units).astype(np.float64), 1 / _HUGE)
        z_matrix = space.z_matrix.astype(np.float64) * column_scale
    signs = inward(iterate)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    reduced = None
    if eigenvalues[0] < -FLAT and space.has_every_direction:
        reduced = negative_direction(matrix, cone=signs[:, None] * z_matrix)
    negative = None if reduced is None else _normalised(z_matrix @ reduced)
    doubtful = eigenvectors[:, eigenvalues < FLAT]
    # Where a singular solution is only approached, its least curvatures may not look small.
    if is_singular and (len(eigenvalues) <= _EIGENVECTORS_TRIED or not doubtful.size):
        doubtful = eigenvectors[:, :_EIGENVECTORS_TRIED]
    samples = _samples(z_matrix @ doubtful, signs)
    return negative, samples if negative is None else [negative, *samples]


def _negative_on_a_face(space: SparseSpace, iterate: Iterate, monitor: Monitor) -> np.ndarray | None:
    """A scaled step of negative curvature that crosses no bound, where the null space is too large to list.

    The bounds that the lowest eigenvector crosses are held, until it crosses none or is no longer negative.
    """
    signs = inward(iterate)
    for _ in range(_MOST_FACES):
        if space.is_convex or not space.is_defined:
            break
        if space.has_every_direction:
            return _curvature_directions(space, iterate, is_singular=False)[0]
        if space.reduced_hessian[0, 0] >= -FLAT:
            break
        lowest = _normalised(space.z_matrix[:, 0])
        if (signs * lowest).sum() < 0:
            lowest = -lowest
        is_crossed = signs * lowest < -FLAT
        if not is_crossed.any():
            return lowest
        space = SparseSpace(space.model, iterate, space.free & ~is_crossed, monitor)
    return None


def _samples(steps: np.ndarray, inward_signs: np.ndarray) -> list[np.ndarray]:
    """Directions in the span of these columns: mixtures of them all, and then the first few alone."""
    if not steps.size:
        return []
    steps = steps / abs(steps).max(axis=0)
    count = steps.shape[1]
    mixtures = []
    if count > 1:
        random = np.random.default_rng(0)
        off_the_bounds = np.sign(inward_signs @ steps)
        for signs in [off_the_bounds, *random.choice([-1, 1], (_MIXTURES_TRIED, count))]:
            if signs.any():
                mixtures.append(steps @ (signs * random.uniform(1, 2, count)))
    return [_normalised(step) for step in [*mixtures, *steps.T[:_EIGENVECTORS_TRIED]]]


def _is_concave(step: np.ndarray, runs: tuple[NewtonRun, NewtonRun]) -> bool:
    """Whether both runs find the same negative curvature along this step, so that it is no rounding."""
    curvatures = []
    for run in runs:
        point = run.iterate.point
        model = point.model
        with model.arithmetic.active():
            x_step = model.arithmetic.array(step[: model.variable_count])
            hessian = model.hessian.with_values(point.hessian(1, run.iterate.y), model.arithmetic)
            curvatures.append((x_step * hessian.times(x_step)).sum())
    return _agree_on_negative(curvatures, runs)


def _is_faintly_concave(runs: tuple[NewtonRun, NewtonRun]) -> bool:
    """Whether factors with all of each run's digits agree on a negative curvature that floats cannot see."""
    curvatures = []
    for run in runs:
        space = run.space
        if isinstance(space, SparseSpace) or space.model is not run.iterate.point.model:
            return False
        curvatures.append(space.least_curvature_left)
    return runs[0].space.arithmetic is not runs[1].space.arithmetic and _agree_on_negative(curvatures, runs)


def _agree_on_negative(curvatures: list[Number], runs: tuple[NewtonRun, NewtonRun]) -> bool:
    arithmetic = runs[1].iterate.point.model.arithmetic
    with arithmetic.active():
        earlier, later = arithmetic.array(curvatures)
        return bool(_SAME_CURVATURE * abs(later - earlier) < -later)


def _probe(
    prober: Prober, directions: list[np.ndarray], order: int, *, is_slow: bool, descents: int
) -> Finding:
    """Follows each scaled direction both ways, and then descends from the first few trial points."""
    start = prober.start
    model = prober.model
    bases = [start.basic]
    # Where a row's gradient vanishes, its linearisation says nothing about the side on which the row holds.
    inequalities = model.is_slack & (model.lower < model.upper)
    if is_slow and inequalities.any():
        bases.append(start.basic | inequalities)
    first_trials = []
    courses = set()
    has_tail = False
    far_directions = 0
    for direction, basic in product(directions, bases):
        rays = []
        # A kink is refused whatever lies far from it.
        goes_far = order > 1 and (far_directions < _FAR_DIRECTIONS or not model.nonlinear_rows.any())
        for sign in (1, -1):
            ray = Ray(prober, sign * direction, basic)
            course = ray.follow(order, goes_far=goes_far)
            if course is Course.FALLS:
                return ray.trials[-1].iterate
            rays.append(ray)
            courses.add(course)
            first_trials += ray.trials[:1]
        if goes_far and not has_tail and any(ray.starts_level for ray in rays):
            far_directions += 1
            has_tail = any(ray.rises_as_a_tail() for ray in rays)
        is_level = not any(trial.rise for ray in rays for trial in ray.trials)
        if goes_far and is_level and all(ray.starts_level for ray in rays):
            has_tail = has_tail or _curves_in_one_variable(start, direction)
    for trial in first_trials[:descents]:
        if end := prober.descend_from(trial.iterate):
            return end
    if has_tail:
        return Doubt.RUNS_OFF
    is_all_level = courses - {Course.BLOCKED} == {Course.LEVEL}
    return Doubt.PLATEAU if is_all_level and _should_vary(start, directions) else None


def _curves_in_one_variable(iterate: Iterate, direction: np.ndarray) -> bool:
    """Whether a direction moves one free variable alone, in which the objective has some curvature.

    If no step along it changes the objective all the same, that variable is far out in a tail.
    """
    point = iterate.point
    model = point.model
    moved = np.flatnonzero(direction)
    if model.row_count or len(moved) != 1:
        return False
    if is_finite(model.lower[moved[0]]) or is_finite(model.upper[moved[0]]):
        return False
    is_its_diagonal = (model.hessian.rows == moved[0]) & (model.hessian.columns == moved[0])
    return bool(point.hessian(1, iterate.y)[is_its_diagonal].any())


def _should_vary(iterate: Iterate, level_directions: list[np.ndarray]) -> bool:
    """Whether the objective is a nonlinear function, and yet is level in every direction of x."""
    model = iterate.point.model
    assert isinstance(model, ProblemModel)
    point = iterate.point
    is_nonlinear = any(map(len, model.layout.gradient_columns))
    if not is_nonlinear:
        return False
    # Far out in a tail there are derivatives, though no step changes the objective by more than its error.
    count = model.variable_count
    steps = np.array(level_directions)[:, :count]
    # At a bound, the directions that were blocked may have stood for those that rise.
    is_interior = model.is_interior(iterate.values)[:count].all()
    is_level_all_round = is_interior and len(steps) >= count and np.linalg.matrix_rank(steps) == count
    return bool(is_level_all_round or not (point.gradient.any() or point.hessian(1, 0 * iterate.y).any()))
