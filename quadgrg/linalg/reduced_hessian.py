"""The triangular factor R of the reduced Hessian, kept as  Z'HZ = R'DR  with a unit diagonal in R.

Holding the squares of the diagonal in D needs no square root, so the same code runs on rationals, and a
direction without curvature is just a zero in D. Every update is made of Gentleman's root-free rotations.
"""

from __future__ import annotations

from dataclasses import dataclass

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.kernels import Number, Record, Vector, entry, kernel


@dataclass(slots=True)
class ReducedHessian(Record):
    size: int
    capacity: int
    upper: Vector
    """R[i, j] is at i * capacity + j. Only entries above the diagonal mean anything."""
    weight: Vector
    """D."""
    spare: Vector
    """One more row, with the weight ``spare_weight``, through which the updates work."""
    spare_weight: Number
    argument: Vector
    """The vector that a kernel here takes or returns."""
    zero: Number
    one: Number


def reduced_hessian(arithmetic: Arithmetic) -> ReducedHessian:
    """An empty factor; ``make_room`` lets it grow."""
    upper, weight, spare, argument = (arithmetic.zeros(1) for _ in range(4))
    zero, one = arithmetic.zero, arithmetic.one
    return arithmetic.record(ReducedHessian(0, 1, upper, weight, spare, zero, argument, zero, one))


def make_room(factor: ReducedHessian, arithmetic: Arithmetic, size: int) -> None:
    """Lets the factor hold ``size`` columns. ``argument`` is not kept."""
    if size <= factor.capacity:
        return
    capacity = size + size // 2 + 8
    upper, weight = arithmetic.zeros(capacity * capacity), arithmetic.zeros(capacity)
    _copy_into(factor, upper, weight, capacity)
    factor.upper, factor.weight, factor.capacity = upper, weight, capacity
    factor.spare, factor.argument = arithmetic.zeros(capacity), arithmetic.zeros(capacity)


@entry
def _copy_into(factor: ReducedHessian, upper: Vector, weight: Vector, capacity: int) -> None:
    for i in range(factor.size):
        weight[i] = factor.weight[i]
        for j in range(i + 1, factor.size):
            upper[i * capacity + j] = factor.upper[i * factor.capacity + j]


@kernel
def _solve_transposed(factor: ReducedHessian, size: int) -> None:
    x, upper = factor.argument, factor.upper
    for i in range(size):
        solved, top = x[i], i * factor.capacity
        if solved != 0:
            for j in range(i + 1, size):
                x[j] -= solved * upper[top + j]


@kernel
def _solve(factor: ReducedHessian, size: int) -> None:
    x, upper = factor.argument, factor.upper
    for i in range(size - 2, -1, -1):
        # Two sums, so that each need not wait for the last addition.
        even, odd, top = x[i], factor.zero, i * factor.capacity
        for j in range(i + 1, size - 1, 2):
            even -= upper[top + j] * x[j]
            odd -= upper[top + j + 1] * x[j + 1]
        x[i] = even + odd - upper[top + size - 1] * x[size - 1] if (size - i) % 2 == 0 else even + odd


@entry
def first_flat(factor: ReducedHessian) -> int:
    """The first column that adds no curvature, or -1."""
    for i in range(factor.size):
        if not factor.weight[i] > 0:
            return i
    return -1


@entry
def descend(factor: ReducedHessian) -> bool:
    """Replaces the gradient z in ``argument`` by a direction p, and says whether p has curvature.

    p solves R'DR p = -z if D is positive. Otherwise R p is a unit vector at the first zero of D, downhill.
    """
    x, size = factor.argument, factor.size
    _solve_transposed(factor, size)
    flat = first_flat(factor)
    if flat >= 0:
        downhill = -factor.one if x[flat] > 0 else factor.one
        for i in range(size):
            x[i] = factor.zero
        x[flat] = downhill
        _solve(factor, flat + 1)
        return False
    for i in range(size):
        x[i] = -x[i] / factor.weight[i]
    _solve(factor, size)
    return True


@entry
def append_column(factor: ReducedHessian, diagonal: Number, noise: Number) -> Number:
    """Borders Z'HZ with the column in ``argument`` and this diagonal entry; returns the curvature added.

    A curvature that is not above ``noise`` is stored as zero.
    """
    size, x = factor.size, factor.argument
    _solve_transposed(factor, size)
    for i in range(size):
        above = x[i] / factor.weight[i] if factor.weight[i] > 0 else factor.zero
        factor.upper[i * factor.capacity + size] = above
        diagonal -= above * x[i]
    factor.weight[size] = diagonal if diagonal > noise else factor.zero
    factor.size += 1
    return diagonal


@kernel
def _absorb_spare(factor: ReducedHessian) -> None:
    """R'DR += spare_weight * spare spare'."""
    spare, upper, weight = factor.spare, factor.upper, factor.spare_weight
    for i in range(factor.size):
        lead, top = spare[i], i * factor.capacity
        total = factor.weight[i] + weight * lead * lead
        if lead == 0 or weight == 0 or total == 0:
            continue
        kept, taken = factor.weight[i] / total, weight * lead / total
        for j in range(i + 1, factor.size):
            own, other = upper[top + j], spare[j]
            upper[top + j] = kept * own + taken * other
            spare[j] = other - lead * own
        factor.weight[i] = total
        weight *= kept


@kernel
def _rotate_into_spare(factor: ReducedHessian, row: int, lead: Number) -> None:
    """Rotates a row with the spare row, whose entries start further right.

    In some column, the spare row has 1 and this row has ``lead``; afterwards they have 1 and 0.
    """
    spare, upper, top = factor.spare, factor.upper, row * factor.capacity
    total = factor.spare_weight + factor.weight[row] * lead * lead
    if lead == 0:
        return
    kept, taken = factor.one, factor.zero
    if total != 0:
        kept, taken = factor.spare_weight / total, factor.weight[row] * lead / total
    for j in range(row + 1, factor.size):
        own, other = upper[top + j], spare[j]
        spare[j] = kept * other + taken * own
        upper[top + j] = own - lead * other
    spare[row] = taken
    factor.weight[row] *= kept
    factor.spare_weight = total


@kernel
def _take_row(factor: ReducedHessian, row: int) -> None:
    """Copies a row and its weight to the spare row."""
    for j in range(factor.size):
        factor.spare[j] = factor.upper[row * factor.capacity + j] if j > row else factor.zero
    factor.spare[row] = factor.one
    factor.spare_weight = factor.weight[row]


@kernel
def _close_gap(factor: ReducedHessian, gone: int) -> None:
    """Drops a row and its column, and the spare row's entry there."""
    upper, stride = factor.upper, factor.capacity
    factor.size -= 1
    for i in range(factor.size):
        source = (i if i < gone else i + 1) * stride + 1
        for j in range(max(gone, i + 1), factor.size):
            upper[i * stride + j] = upper[source + j]
    for i in range(gone, factor.size):
        factor.weight[i], factor.spare[i] = factor.weight[i + 1], factor.spare[i + 1]


@entry
def delete_column(factor: ReducedHessian, column: int) -> None:
    """A superbasic variable has become nonbasic."""
    _take_row(factor, column)
    _close_gap(factor, column)
    _absorb_spare(factor)


@entry
def exchange_column(factor: ReducedHessian, column: int) -> None:
    """A superbasic variable has become basic: each other column j of Z gains argument[j] times this one."""
    _take_row(factor, column)
    for row in range(column - 1, -1, -1):
        _rotate_into_spare(factor, row, factor.upper[row * factor.capacity + column])
    for j in range(factor.size):
        factor.spare[j] += factor.argument[j]
    _close_gap(factor, column)
    _absorb_spare(factor)


@entry
def update_bfgs(factor: ReducedHessian, step: Vector, change: Vector) -> bool:
    """The BFGS update for a step s and the change y of the reduced gradient. Skipped unless y's > 0."""
    size, image, curvature, last = factor.size, factor.argument, factor.zero, -1
    for i in range(size):
        curvature += step[i] * change[i]
        image[i] = step[i]
        for j in range(i + 1, size):
            image[i] += factor.upper[i * factor.capacity + j] * step[j]
        if image[i] != 0:
            last = i
    if last < 0 or not curvature > 0:
        return False
    # Gathering R s into one row, and dropping that row, subtracts H s s'H / s'Hs.
    _take_row(factor, last)
    factor.weight[last] = factor.zero
    for row in range(last - 1, -1, -1):
        _rotate_into_spare(factor, row, image[row] / image[last])
    for j in range(size):
        factor.spare[j] = change[j]
    factor.spare_weight = 1 / curvature
    _absorb_spare(factor)
    return True
