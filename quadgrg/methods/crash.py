"""A first basis that is triangular, with structural columns in place of the slacks of equality rows."""

from __future__ import annotations

import numpy as np

from quadgrg.arithmetic.kernels import Indices, entry, estimate, kernel
from quadgrg.linalg.markowitz import Buckets, link, unlink
from quadgrg.methods.partition import BASIC, FIXED, Partition
from quadgrg.methods.workspace import Workspace

# A pivot is at least this share of its column's largest entry, so that B is well conditioned.
PIVOT_SHARE = 0.1


def crash(workspace: Workspace) -> np.ndarray:
    """States for ``start_from``, given a workspace that was started from the slack basis."""
    arithmetic, height, size = workspace.arithmetic, workspace.height, workspace.size
    space = arithmetic.index_space
    buckets = arithmetic.record(
        Buckets(arithmetic.indices(np.full(size + 1, -1)), space(height), space(height))
    )
    states = arithmetic.indices(workspace.states)
    _pair_rows_with_columns(workspace.partition, buckets, space(height), space(size), states)
    return np.array(states, dtype=np.int8)


@kernel
def _merit(p: Partition, variable: int, size: float) -> float:
    """Zero for too small a pivot; otherwise more for a variable with fewer bounds and a shorter column."""
    columns = p.columns
    for k in range(columns.start[variable], columns.start[variable] + columns.count[variable]):
        if size < PIVOT_SHARE * abs(estimate(columns.value[k])):
            return 0.0
    free_sides = (1 if p.lower[variable] < 0 else 0) + (1 if p.upper[variable] > 0 else 0)
    return 1.0 + free_sides + 1.0 / columns.count[variable] if size > 0.0 else 0.0


@kernel
def _retire_column(p: Partition, buckets: Buckets, left: Indices, variable: int) -> None:
    for k in range(p.columns.start[variable], p.columns.start[variable] + p.columns.count[variable]):
        row = p.columns.index[k]
        if left[row] > 0:
            unlink(buckets, row)
            left[row] -= 1
            if left[row] > 0:
                link(buckets, row, left[row])


@entry
def _pair_rows_with_columns(
    p: Partition, buckets: Buckets, left: Indices, used: Indices, states: Indices
) -> None:
    """Takes the row with the fewest columns left, and rules out its other ones to keep B triangular."""
    rows, first_slack = p.rows, p.size - p.height
    for row in range(p.height):
        if p.lower[first_slack + row] == p.upper[first_slack + row] and p.movable[row] > 0:
            left[row] = p.movable[row]
            link(buckets, row, left[row])
    count = 1
    while count <= first_slack:
        row = buckets.first[count]
        if row < 0:
            count += 1
            continue
        unlink(buckets, row)
        left[row] = 0
        best, best_merit = -1, 0.0
        for k in range(rows.start[row], rows.start[row] + p.movable[row]):
            merit = 0.0 if used[rows.index[k]] else _merit(p, rows.index[k], abs(estimate(rows.value[k])))
            if merit > best_merit:
                best, best_merit = rows.index[k], merit
        if best < 0:
            continue
        states[best], states[first_slack + row] = BASIC, FIXED
        for k in range(rows.start[row], rows.start[row] + p.movable[row]):
            if not used[rows.index[k]]:
                used[rows.index[k]] = 1
                _retire_column(p, buckets, left, rows.index[k])
        count = 1
