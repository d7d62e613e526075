"""Searches a cone for a direction of negative curvature. That only guides a trial, so floats will do."""

from __future__ import annotations

from collections import deque

import numpy as np

FLAT = 1e-9
"""An eigenvalue under this, where the terms of each diagonal entry add up to 1, is none."""

# Whether a quadratic form is positive on a cone is a hard question, so the search has a budget: of faces,
# and of the cubes of their sizes.
_MOST_FACES = 256
_MOST_WORK = 2e9


def negative_direction(matrix: np.ndarray, cone: np.ndarray) -> np.ndarray | None:
    """A direction d with d'Md < 0 and cone @ d >= 0. The best one is the lowest eigenvector of some face."""
    cone = cone[cone.any(axis=1)]
    cone = cone / abs(cone).max(axis=1, keepdims=True)
    faces: deque[frozenset[int]] = deque([frozenset()])
    seen, budget = set(faces), min(_MOST_FACES, 4 + int(_MOST_WORK / len(matrix) ** 3))
    while faces and (budget := budget - 1):
        face = faces.popleft()
        span = _null_space(cone[sorted(face)]) if face else np.eye(len(matrix))
        values, vectors = np.linalg.eigh(span.T @ matrix @ span)
        if not len(values) or values[0] >= -FLAT:
            continue
        for direction in (span @ vectors[:, 0], -span @ vectors[:, 0]):
            if not (crossed := np.flatnonzero(cone @ direction < -FLAT).tolist()):
                return direction
            # Closing all the crossed bounds at once dives deep; closing each alone misses no face.
            for number, closed in enumerate([crossed, *([row] for row in crossed)]):
                if (smaller := face.union(closed)) not in seen:
                    seen.add(smaller)
                    (faces.append if number else faces.appendleft)(smaller)
    return None


def _null_space(rows: np.ndarray) -> np.ndarray:
    _, sizes, vectors = np.linalg.svd(rows)
    return vectors[(sizes > FLAT).sum() :].T
