"""The steps of the dual simplex method: steepest-edge choice of a row, and a ratio test that flips bounds."""

from __future__ import annotations

from dataclasses import dataclass

from quadgrg.arithmetic.kernels import Estimates, Indices, Number, Record, Vector, entry, estimate, kernel
from quadgrg.linalg.factors import solve
from quadgrg.linalg.sparse import SparseVector, add_line, clear, copy_vector
from quadgrg.methods.partition import (
    AT_LOWER,
    AT_UPPER,
    BETWEEN,
    UNSTABLE,
    Partition,
    compute_column,
    compute_inverse_row,
    compute_pivot_row,
    exchange,
    make_nonbasic,
    pivot_is_stable,
    scatter,
    violation,
)
from quadgrg.methods.ratio_test import room

# Updated weights can cancel to nothing; no row of B^-1 of a scaled matrix is this short.
SMALLEST_WEIGHT = 1e-4
# A row is chosen again if its true weight is this many times the one that it was chosen by.
WEIGHT_SURPRISE = 4.0
TINIEST_SCORE = 1e-290


@dataclass(slots=True)
class DualStep(Record):
    partition: Partition
    score: Estimates
    """Each row's squared violation over its weight; zero if it is within the tolerance."""
    row: int
    rising: bool
    """Whether the leaving variable is below its lower bound."""
    candidates: Indices
    speed: Vector
    """How fast each candidate's move mends the violation."""
    margin: Vector
    """Each candidate's reduced cost, signed so that dual feasible is positive."""
    group_end: Indices
    flips: int
    """The first so many candidates go to their other bound."""
    entering: int
    flipped: SparseVector
    edge: SparseVector


@kernel
def _score(d: DualStep, row: int) -> None:
    p = d.partition
    amount = violation(p, p.basic[row])
    d.score[row] = 0.0
    if amount > p.tolerances.primal:
        d.score[row] = estimate(amount) * estimate(amount) / p.edge_weight[p.basic[row]] + TINIEST_SCORE


@entry
def score_rows(d: DualStep) -> None:
    for row in range(d.partition.height):
        _score(d, row)


@entry
def make_dual_feasible(p: Partition, flip: bool, slack: Number) -> int:
    """Mends each reduced cost that is wrong by more than ``slack``; returns how many costs were shifted.

    With ``flip``, a variable goes to its other bound instead where it has one; x_B is then out of date.
    """
    shifted = 0
    for variable in range(p.size):
        z, state = p.z[variable], p.state[variable]
        if state < AT_LOWER or not ((z < -slack and state != AT_UPPER) or (z > slack and state != AT_LOWER)):
            continue
        if flip and room(p, variable, z < 0) < p.infinity:
            make_nonbasic(p, variable, AT_UPPER if z < 0 else AT_LOWER)
        else:
            p.gradient[variable] -= z
            p.z[variable] = p.zero
            shifted += 1
    return shifted


@entry
def perturb_costs(p: Partition, seed: int) -> None:
    """Moves each nonbasic variable's cost the dual feasible way, each by another amount, to break ties."""
    for variable in range(p.size):
        if p.state[variable] == AT_LOWER or p.state[variable] == AT_UPPER:
            size = 1 + min(abs(p.gradient[variable]), 100 * p.one)
            amount = p.tolerances.perturbation * scatter(variable, seed) * size
            if p.state[variable] == AT_UPPER:
                amount = -amount
            p.gradient[variable] += amount
            p.z[variable] += amount


@kernel
def _best_row(d: DualStep) -> int:
    p, best, best_score = d.partition, -1, 0.0
    if p.careful:
        for row in range(p.height):
            if d.score[row] > 0.0 and (best < 0 or p.basic[row] < p.basic[best]):
                best = row
        return best
    for row in range(p.height):
        if d.score[row] > best_score:
            best, best_score = row, d.score[row]
    return best


@entry
def choose_leaving(d: DualStep) -> bool:
    """Sets ``row`` to the steepest violated one, with its row of B^-1. False if none is violated."""
    p = d.partition
    while True:
        d.row = _best_row(d)
        if d.row < 0:
            return False
        compute_inverse_row(p, d.row)
        leaving, weight = p.basic[d.row], SMALLEST_WEIGHT
        for k in range(p.inverse_row.count):
            size = estimate(p.inverse_row.value[p.inverse_row.index[k]])
            weight += size * size
        surprise = weight > WEIGHT_SURPRISE * p.edge_weight[leaving]
        p.edge_weight[leaving] = weight
        if not surprise:
            d.rising = p.x[leaving] < p.lower[leaving]
            return True
        _score(d, d.row)


@kernel
def _rises(d: DualStep, variable: int) -> bool:
    """Whether this variable must rise to mend the violation."""
    return (d.partition.pivot_row.value[variable] < 0) == d.rising


@kernel
def _list_candidates(d: DualStep) -> int:
    p, count = d.partition, 0
    for k in range(p.pivot_row.count):
        variable = p.pivot_row.index[k]
        speed, rises = abs(p.pivot_row.value[variable]), _rises(d, variable)
        if speed > p.tolerances.pivot and p.state[variable] != (AT_UPPER if rises else AT_LOWER):
            d.candidates[count], d.speed[count] = variable, speed
            d.margin[count] = p.z[variable] if rises else -p.z[variable]
            count += 1
    return count


@kernel
def _swap_candidates(d: DualStep, i: int, j: int) -> None:
    d.candidates[i], d.candidates[j] = d.candidates[j], d.candidates[i]
    d.speed[i], d.speed[j] = d.speed[j], d.speed[i]
    d.margin[i], d.margin[j] = d.margin[j], d.margin[i]


@kernel
def _next_group(d: DualStep, first: int, count: int) -> int:
    """Brings forward the candidates that tie, within the tolerance, for the next breakpoint (Harris)."""
    margin, speed, tolerance, zero = d.margin, d.speed, d.partition.tolerances.dual, d.partition.zero
    nearest, limit = first, (max(margin[first], zero) + tolerance) / speed[first]
    for k in range(first + 1, count):
        relaxed = max(margin[k], zero) + tolerance
        if relaxed < limit * speed[k]:
            nearest, limit = k, relaxed / speed[k]
    _swap_candidates(d, first, nearest)
    end = first + 1
    for k in range(first + 1, count):
        if margin[k] <= limit * speed[k]:
            _swap_candidates(d, k, end)
            end += 1
    return end


@kernel
def _best_in_group(d: DualStep, group: int) -> int:
    best = d.group_end[group]
    for k in range(best + 1, d.group_end[group + 1]):
        if d.candidates[k] < d.candidates[best] if d.partition.careful else d.speed[k] > d.speed[best]:
            best = k
    return best


@entry
def choose_entering(d: DualStep) -> bool:
    """Passes breakpoints while the violation outlasts their flips. False if it outlasts them all."""
    p = d.partition
    compute_pivot_row(p)
    count, left = _list_candidates(d), violation(p, p.basic[d.row])
    groups, fastest = 0, p.zero
    d.group_end[0] = 0
    while left > p.tolerances.primal:
        if d.group_end[groups] == count:
            return False
        d.group_end[groups + 1] = _next_group(d, d.group_end[groups], count)
        for k in range(d.group_end[groups], d.group_end[groups + 1]):
            distance = room(p, d.candidates[k], _rises(d, d.candidates[k]))
            left = left - d.speed[k] * distance if distance < p.infinity else p.zero
            fastest = max(fastest, d.speed[k])
        groups += 1
    # A shorter step is better than a much smaller pivot.
    group = groups - 1
    while group > 0 and d.speed[_best_in_group(d, group)] < min(fastest / 10, p.one):
        group -= 1
    d.entering, d.flips = d.candidates[_best_in_group(d, group)], d.group_end[group]
    return True


@kernel
def _move_basics(d: DualStep, change: SparseVector, multiple: Number) -> None:
    p = d.partition
    for k in range(change.count):
        row = change.index[k]
        p.x[p.basic[row]] -= multiple * change.value[row]
        _score(d, row)


@kernel
def _flip_bounds(d: DualStep) -> None:
    p = d.partition
    clear(d.flipped)
    for k in range(d.flips):
        variable = d.candidates[k]
        before = p.x[variable]
        make_nonbasic(p, variable, AT_UPPER if _rises(d, variable) else AT_LOWER)
        add_line(d.flipped, p.columns, variable, p.x[variable] - before)
    solve(p.factors, d.flipped, False)
    _move_basics(d, d.flipped, p.one)


@kernel
def _update_edge_weights(d: DualStep) -> None:
    p = d.partition
    copy_vector(d.edge, p.inverse_row)
    solve(p.factors, d.edge, False)
    inverse, weight = estimate(1 / p.column.value[d.row]), p.edge_weight[p.basic[d.row]]
    for k in range(p.column.count):
        row = p.column.index[k]
        ratio = estimate(p.column.value[row]) * inverse
        updated = p.edge_weight[p.basic[row]] + ratio * (ratio * weight - 2.0 * estimate(d.edge.value[row]))
        p.edge_weight[p.basic[row]] = min(updated, 1e200) if updated > SMALLEST_WEIGHT else SMALLEST_WEIGHT
    p.edge_weight[d.entering] = min(max(weight * inverse * inverse, SMALLEST_WEIGHT), 1e200)


@entry
def pivot(d: DualStep) -> int:
    """Flips the passed variables, moves the leaving one to its bound, and exchanges it for the entering."""
    p, row, entering = d.partition, d.row, d.entering
    leaving = p.basic[row]
    compute_column(p, entering)
    if not pivot_is_stable(p, row, entering):
        return UNSTABLE
    # A reduced cost of the wrong sign, though within the tolerance, would make the step go backwards.
    if (p.z[entering] < 0) == _rises(d, entering) or p.state[entering] == BETWEEN:
        p.gradient[entering] -= p.z[entering]
        p.z[entering] = p.zero
    p.degenerate_steps = p.degenerate_steps + 1 if p.z[entering] == 0 else 0
    _update_edge_weights(d)
    if d.flips > 0:
        _flip_bounds(d)
    bound = p.lower[leaving] if d.rising else p.upper[leaving]
    step = (p.x[leaving] - bound) / p.column.value[row]
    _move_basics(d, p.column, step)
    p.x[entering] += step
    p.x[leaving] = bound
    outcome = exchange(p, row, entering, AT_LOWER if d.rising else AT_UPPER)
    _score(d, row)
    return outcome
