"""The split of the variables of  [A -I] x = 0  into basic, superbasic and nonbasic, and its basic steps.

The slack of row i is variable n + i. With B the basic columns, y solves B'y = g_B and z = g - [A -I]'y.
"""

from __future__ import annotations

from dataclasses import dataclass

from quadgrg.arithmetic.kernels import Estimates, Indices, Number, Record, Vector, entry, kernel
from quadgrg.linalg.factors import Factors, replace_column, solve, solve_transposed
from quadgrg.linalg.sparse import (
    Lines,
    SparseVector,
    add_at,
    add_line,
    append,
    clear,
    dot_line,
    lay_out,
    reindex,
)

BASIC, FIXED, AT_LOWER, AT_UPPER, BETWEEN, SUPERBASIC = range(6)
"""States of a variable. BETWEEN is nonbasic away from its bounds; those from AT_LOWER on can move."""

PIVOTED, WORN, UNSTABLE = range(3)
"""Outcomes of an exchange: done; done, but B must be factorised afresh; refused."""

RANDOM_RANGE = 1 << 20


@dataclass(slots=True)
class Tolerances(Record):
    primal: Number
    dual: Number
    pivot: Number
    """No smaller entry of a pivot row or column counts in a ratio test."""
    agreement: Number
    """The relative difference allowed between a pivot computed by its row and by its column."""
    perturbation: Number
    """Times ``scatter``, a perturbation that breaks ties."""


@dataclass(slots=True)
class Partition(Record):
    height: int
    size: int
    columns: Lines
    rows: Lines
    """The matrix by rows. The first ``movable[i]`` entries of a row are of variables that can move."""
    movable: Indices
    place: Indices
    """Where each entry of ``columns`` is in ``rows``; ``origin`` is its inverse."""
    origin: Indices
    factors: Factors
    lower: Vector
    upper: Vector
    x: Vector
    gradient: Vector
    z: Vector
    y: SparseVector
    state: Indices
    basic: Indices
    """The variable that pivots in each row."""
    column: SparseVector
    """B^-1 times the entering column."""
    inverse_row: SparseVector
    pivot_row: SparseVector
    """The leaving row of B^-1 [A -I], over the variables that can move."""
    seen: Indices
    edge_weight: Estimates
    """For each basic variable, the squared norm of its row of B^-1."""
    tolerances: Tolerances
    careful: bool
    """Whether to choose by least index (Bland's rule), which is slow but cannot cycle."""
    degenerate_steps: int
    zero: Number
    one: Number
    infinity: Number


@kernel
def scatter(variable: int, seed: int) -> int:
    """A repeatable pseudo-random integer from RANDOM_RANGE to twice that."""
    mixed = (variable + 1 + 7919 * seed) * 48271 % 2147483647
    return RANDOM_RANGE + mixed * mixed % 2147483647 % RANDOM_RANGE


@kernel
def _swap_entries(p: Partition, first: int, second: int) -> None:
    rows = p.rows
    rows.index[first], rows.index[second] = rows.index[second], rows.index[first]
    rows.value[first], rows.value[second] = rows.value[second], rows.value[first]
    p.origin[first], p.origin[second] = p.origin[second], p.origin[first]
    p.place[p.origin[first]], p.place[p.origin[second]] = first, second


@entry
def set_state(p: Partition, variable: int, state: int) -> None:
    """Changes a variable's state, and keeps the movable entries at the front of each row."""
    change = (1 if state >= AT_LOWER else 0) - (1 if p.state[variable] >= AT_LOWER else 0)
    p.state[variable] = state
    if change == 0:
        return
    for k in range(p.columns.start[variable], p.columns.start[variable] + p.columns.count[variable]):
        row = p.columns.index[k]
        _swap_entries(p, p.place[k], p.rows.start[row] + p.movable[row] + min(change, 0))
        p.movable[row] += change


@entry
def copy_rows(p: Partition) -> None:
    """Builds ``rows`` from ``columns`` and the states."""
    columns, rows = p.columns, p.rows
    for row in range(p.height):
        rows.count[row] = 0
    for k in range(columns.used):
        rows.count[columns.index[k]] += 1
    lay_out(rows, p.height, 0)
    for sweep in range(2):
        for row in range(p.height):
            p.movable[row] = rows.count[row]
        for variable in range(p.size):
            if (p.state[variable] >= AT_LOWER) == (sweep == 0):
                for k in range(columns.start[variable], columns.start[variable] + columns.count[variable]):
                    row = columns.index[k]
                    p.place[k] = rows.start[row] + rows.count[row]
                    p.origin[p.place[k]] = k
                    append(rows, row, variable, columns.value[k])


@entry
def make_nonbasic(p: Partition, variable: int, wanted: int) -> None:
    """Puts a variable at the wanted bound if it has one, or else at the nearest value within its bounds."""
    lower, upper, value = p.lower[variable], p.upper[variable], p.x[variable]
    state = BETWEEN
    if lower == upper:
        state, value = FIXED, lower
    elif wanted == AT_UPPER and upper < p.infinity:
        state, value = AT_UPPER, upper
    elif wanted <= AT_UPPER and lower > -p.infinity:
        state, value = AT_LOWER, lower
    elif (wanted <= AT_UPPER and upper < p.infinity) or value >= upper:
        state, value = AT_UPPER, upper
    elif value <= lower:
        state, value = AT_LOWER, lower
    elif wanted <= AT_UPPER or value != value:
        value = p.zero
    p.x[variable] = value
    set_state(p, variable, state)


@entry
def place_nonbasics(p: Partition) -> None:
    """Puts each nonbasic variable exactly where its state and its bounds say."""
    for variable in range(p.size):
        state = p.state[variable]
        if state == FIXED:
            make_nonbasic(p, variable, AT_UPPER if p.z[variable] < 0 else AT_LOWER)
        elif state != BASIC and state != SUPERBASIC:
            make_nonbasic(p, variable, state)


@entry
def compute_basics(p: Partition) -> None:
    """Solves for x_B from the other variables. Uses ``y`` as scratch."""
    clear(p.y)
    for variable in range(p.size):
        if p.state[variable] != BASIC and p.x[variable] != 0:
            add_line(p.y, p.columns, variable, -p.x[variable])
    solve(p.factors, p.y, False)
    for row in range(p.height):
        p.x[p.basic[row]] = p.y.value[row]


@entry
def compute_reduced_costs(p: Partition) -> None:
    """y and z from the gradient."""
    for row in range(p.height):
        p.y.value[row] = p.gradient[p.basic[row]]
    reindex(p.y)
    solve_transposed(p.factors, p.y, False)
    for variable in range(p.size):
        if p.state[variable] == BASIC:
            p.z[variable] = p.zero
        else:
            p.z[variable] = p.gradient[variable] - dot_line(p.columns, variable, p.y.value, p.zero)


@kernel
def largest_entry(vector: SparseVector) -> Number:
    largest = vector.zero
    for k in range(vector.count):
        largest = max(largest, abs(vector.value[vector.index[k]]))
    return largest


@entry
def refine_basics(p: Partition) -> Number:
    """One step of refinement on x_B. Returns its size, which is that of the rounding noise in x."""
    clear(p.y)
    for variable in range(p.size):
        if p.x[variable] != 0:
            add_line(p.y, p.columns, variable, p.x[variable])
    solve(p.factors, p.y, False)
    for k in range(p.y.count):
        p.x[p.basic[p.y.index[k]]] -= p.y.value[p.y.index[k]]
    return largest_entry(p.y)


@entry
def dual_noise(p: Partition) -> Number:
    """The size of a step of refinement on y, just after ``compute_reduced_costs``."""
    for row in range(p.height):
        p.inverse_row.value[row] = dot_line(p.columns, p.basic[row], p.y.value, -p.gradient[p.basic[row]])
    reindex(p.inverse_row)
    solve_transposed(p.factors, p.inverse_row, False)
    return largest_entry(p.inverse_row)


@kernel
def violation(p: Partition, variable: int) -> Number:
    """How far a variable is outside its bounds."""
    value = p.x[variable]
    if value < p.lower[variable]:
        return p.lower[variable] - value
    return value - p.upper[variable] if value > p.upper[variable] else p.zero


@entry
def largest_violation(p: Partition) -> Number:
    largest = p.zero
    for row in range(p.height):
        largest = max(largest, violation(p, p.basic[row]))
    return largest


@entry
def inner_product(p: Partition, first: Vector, second: Vector) -> Number:
    total = p.zero
    for variable in range(p.size):
        total += first[variable] * second[variable]
    return total


@entry
def compute_column(p: Partition, variable: int) -> None:
    clear(p.column)
    add_line(p.column, p.columns, variable, p.one)
    solve(p.factors, p.column, True)


@entry
def compute_inverse_row(p: Partition, row: int) -> None:
    clear(p.inverse_row)
    add_at(p.inverse_row, row, p.one)
    solve_transposed(p.factors, p.inverse_row, True)


@entry
def compute_pivot_row(p: Partition) -> None:
    """pivot_row <- inverse_row' [A -I], visiting only the rows that count."""
    result, rows, seen = p.pivot_row, p.rows, p.seen
    index, value, total = rows.index, rows.value, result.value
    clear(result)
    count = 0
    for position in range(p.inverse_row.count):
        row = p.inverse_row.index[position]
        multiple = p.inverse_row.value[row]
        for k in range(rows.start[row], rows.start[row] + p.movable[row]):
            variable = index[k]
            total[variable] += multiple * value[k]
            result.index[count] = variable
            count += 1 - seen[variable]
            seen[variable] = 1
    for k in range(count):
        variable = result.index[k]
        seen[variable] = 0
        if abs(total[variable]) > p.factors.drop:
            result.index[result.count] = variable
            result.count += 1
        else:
            total[variable] = p.zero


@kernel
def pivot_is_stable(p: Partition, row: int, entering: int) -> bool:
    """Fresh factors are as good as they get, so with them only a gross disagreement counts."""
    by_column, by_row = p.column.value[row], p.pivot_row.value[entering]
    allowed = p.tolerances.agreement if p.factors.updates > 0 else p.one / 64
    return by_column != 0 and abs(by_column - by_row) <= allowed * abs(by_column)


@kernel
def exchange(p: Partition, row: int, entering: int, leaving_state: int) -> int:
    """Makes ``entering`` basic in this row, given its ``column`` and the ``pivot_row``; updates z and B."""
    leaving, pivot_row, z = p.basic[row], p.pivot_row, p.z
    step = z[entering] / pivot_row.value[entering]
    if step != 0:
        for k in range(pivot_row.count):
            variable = pivot_row.index[k]
            z[variable] -= step * pivot_row.value[variable]
    z[entering], z[leaving] = p.zero, -step
    set_state(p, entering, BASIC)
    set_state(p, leaving, FIXED if p.lower[leaving] == p.upper[leaving] else leaving_state)
    p.basic[row] = entering
    return PIVOTED if replace_column(p.factors, row, p.column.value[row]) else WORN
