"""Tells a minimum from a maximum, a saddle or an inflection, where curvature alone does not settle it.

Directions of negative or no curvature that the weakly active bounds allow are tried on the functions.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from quadgrg.methods.nonlinear.active_set import Converged
from quadgrg.methods.nonlinear.model import Iterate, Model
from quadgrg.methods.nonlinear.newton import Newton
from quadgrg.methods.nonlinear.pattern import largest
from quadgrg.methods.nonlinear.restoration import Restoration
from quadgrg.model.monitor import Monitor

# An eigenvalue under this, where the terms of each diagonal entry add up to 1, is none.
_FLAT = 1e-9
_HUGE = 1e100
# Whether a quadratic form is positive on a cone is a hard question, so the search has a budget: of faces,
# and of the cubes of their sizes.
_MOST_FACES = 256
_MOST_WORK = 2e10
_EIGENVECTORS_TRIED = 6
_MIXTURES_TRIED = 4
_COORDINATES_TRIED = 40
# Scaled lengths of the trial steps, as powers of 1/2: a long one shows a high-order descent above the noise,
# and a short one a slight negative curvature before higher terms cover it.
_LENGTHS = (4, 12, 24)
# From the first few trial points a descent is run, which finds a valley that curves away from the line.
_DESCENTS = 4
_DESCENT_STEPS = 3


def doubtful_directions(
    solution: Converged, weak: np.ndarray, is_singular: bool, at_kink: bool
) -> list[np.ndarray]:
    """Scaled directions, as floats, along which the objective might fall. ``weak`` masks the nonbasic
    variables whose reduced cost is zero.
    """
    space, iterate = solution.space, solution.iterate
    model = iterate.point.model
    variables = np.concatenate([space.superbasics, np.flatnonzero(weak)])
    directions = []
    if solution.is_slow and solution.last_step.any():
        step = solution.last_step / model.arithmetic.array(space.tangent.scale)
        directions.append(_floats(step / largest(step)))
    with space.arithmetic.active():
        if at_kink:
            movable = np.flatnonzero(~iterate.basic & (model.lower < model.upper))[:_COORDINATES_TRIED]
            directions += [side * column for column in _floats(space.columns(movable)).T for side in (1, -1)]
        if not len(variables) or not (is_singular or len(space.held) or weak.any() or at_kink):
            return directions
        basis = space.columns(variables)
        matrix, units = space.reduce(basis)
        matrix, basis = _floats(matrix), _floats(basis * (units.min() / units))
    inward = (iterate.values == model.lower).astype(float) - (iterate.values == model.upper)
    cone = (inward[:, None] * basis)[(inward != 0) & basis.any(axis=1)]
    values, vectors = np.linalg.eigh(matrix)
    found = list(islice(_negative_in_cone(matrix, cone), 2)) if values[0] < -_FLAT else []
    found += _flat_directions(values, vectors, cone, is_singular)
    steps = (basis @ direction for direction in found)
    return directions + [step / abs(step).max() for step in steps if step.any()]


def _floats(array: np.ndarray) -> np.ndarray:
    """Beside a diagonal that has all but vanished, an entry can be of any size."""
    return np.clip(array.astype(np.float64), -_HUGE, _HUGE)


def _negative_in_cone(matrix: np.ndarray, cone: np.ndarray) -> Iterator[np.ndarray]:
    """Directions d with d'Md < 0 and cone @ d >= 0. The best is the lowest eigenvector of some face."""
    cone = cone / abs(cone).max(axis=1, keepdims=True) if len(cone) else cone
    faces: deque[frozenset[int]] = deque([frozenset()])
    seen = set(faces)
    for _ in range(min(_MOST_FACES, 4 + int(_MOST_WORK / len(matrix) ** 3))):
        if not faces:
            return
        face = faces.popleft()
        span = np.eye(len(matrix))
        if face:
            _, sizes, rows = np.linalg.svd(cone[sorted(face)])
            span = rows[(sizes > _FLAT).sum() :].T
        values, vectors = np.linalg.eigh(span.T @ matrix @ span)
        if not len(values) or values[0] >= -_FLAT:
            continue
        for direction in (span @ vectors[:, 0], -span @ vectors[:, 0]):
            crossed = np.flatnonzero(cone @ direction < -_FLAT).tolist()
            if not crossed:
                yield direction
            # Closing all the crossed bounds at once dives deep; closing each alone misses no face.
            for number, closed in enumerate([crossed, *([row] for row in crossed)]):
                if (smaller := face.union(closed)) not in seen:
                    seen.add(smaller)
                    (faces.append if number else faces.appendleft)(smaller)


def _flat_directions(
    values: np.ndarray, vectors: np.ndarray, cone: np.ndarray, is_singular: bool
) -> list[np.ndarray]:
    """Where a singular solution is only approached, its least curvatures may not look small."""
    flat = vectors[:, values < _FLAT]
    if is_singular and (len(values) <= _EIGENVECTORS_TRIED or not flat.size):
        flat = vectors[:, :_EIGENVECTORS_TRIED]
    if not flat.size:
        return []
    random = np.random.default_rng(0)
    directions = [flat @ (flat.T @ (random.uniform(1, 2, len(cone)) @ np.sign(cone)))]
    singles = [*flat.T[:_EIGENVECTORS_TRIED]]
    if flat.shape[1] > 1:
        singles += [flat @ random.normal(size=flat.shape[1]) for _ in range(_MIXTURES_TRIED)]
    return directions + [side * direction for direction in singles for side in (1, -1)]


def find_lower_point(
    solution: Converged, directions: list[np.ndarray], model: Model, monitor: Monitor
) -> Iterate | None:
    """A feasible point of ``model`` whose objective is lower beyond doubt, or None."""
    arithmetic = model.arithmetic
    with arithmetic.active():
        start = solution.iterate.moved_to(model)
        scale = arithmetic.array(solution.space.tangent.scale)
        restoration = Restoration(model, monitor, minimum_norm=True)
        # Where a row's gradient vanishes, its tangent says nothing about the side on which the row holds.
        inequalities = (model.lower < model.upper) & (np.arange(len(scale)) >= model.width)
        bases = (
            [start.basic, start.basic | inequalities]
            if solution.is_slow and inequalities.any()
            else [start.basic]
        )
        descents = []
        for halvings, direction, basic in product(_LENGTHS, directions, bases):
            values = model.clip(start.values + arithmetic.array(direction) * scale / 2**halvings)
            trial = restoration.restore(values, basic, start.y, scale)
            if trial and trial.point.is_defined:
                if _is_lower(trial, start):
                    return trial
                descents.append(trial)
        for trial in descents[:_DESCENTS]:
            _, trial = Newton(model, monitor).run(trial, lambda *_: monitor.check(), _DESCENT_STEPS)
            if _is_lower(trial, start):
                return trial
    return None


def _is_lower(trial: Iterate, start: Iterate) -> bool:
    """What is left of the residuals may be worth any multiplier where the constraints are dependent."""
    model = trial.point.model
    weights = np.where(model.is_interior(trial.values)[model.width :], 0, abs(start.y) + abs(trial.y))
    doubt = (
        trial.point.noise(1, weights)
        + (weights * abs(trial.residual)).sum()
        + start.point.noise(1, 0 * start.y)
    )
    return bool(trial.point.objective < start.point.objective - 16 * doubt)
