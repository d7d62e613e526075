"""Gaussian elimination of a sparse matrix: singletons, then Markowitz pivots, then a dense core."""

from __future__ import annotations

from quadgrg.arithmetic.kernels import Number, entry, kernel
from quadgrg.linalg.factors import Factors
from quadgrg.linalg.markowitz import Elimination, choose_pivot, link, unlink
from quadgrg.linalg.sparse import Lines, append, find, lay_out, open_line, remove_at, reserve, transpose

DONE, PAUSED, POOL_FULL, CORE_TOO_SMALL = range(4)

# From this share of nonzeros on, dense loops are quicker than the bookkeeping that avoids the zeros.
DENSE_SHARE = 0.4
SMALLEST_DENSE_CORE = 16
SPARE_ENTRIES = 4
# Costs, in units of one entry of a triangular solve, from which the best moment to factorise again follows.
WORK_PER_ENTRY = 25.0
WORK_PER_CALL = 150_000.0


@kernel
def _record_pivot(active: Elimination, factors: Factors, row: int, column: int, pivot: Number) -> None:
    upper = factors.upper
    factors.lower.order[upper.length] = row
    upper.order[upper.length] = row
    factors.place[row] = upper.length
    upper.length += 1
    upper.diagonal[row] = pivot
    active.row_of[column], active.column_of[row] = row, column
    active.rows_left -= 1
    active.columns_left -= 1


@kernel
def _load_rows(active: Elimination, factors: Factors, matrix: Lines) -> bool:
    """Copies the matrix by rows into U, where the rows of the column singletons can stay."""
    rows = factors.upper.rows
    for row in range(active.height):
        rows.count[row], factors.lower.columns.count[row], active.column_of[row] = 0, 0, -1
    for column in range(active.width):
        source = active.chosen[column]
        active.row_of[column], active.columns.count[column] = -1, 0
        for k in range(matrix.start[source], matrix.start[source] + matrix.count[source]):
            rows.count[matrix.index[k]] += 1
    if not lay_out(rows, active.height, SPARE_ENTRIES):
        return False
    for column in range(active.width):
        source = active.chosen[column]
        for k in range(matrix.start[source], matrix.start[source] + matrix.count[source]):
            if matrix.value[k] != 0:
                append(rows, matrix.index[k], column, matrix.value[k])
                active.columns.count[column] += 1
    for row in range(active.height):
        active.rows.count[row] = rows.count[row]
    factors.build_work = WORK_PER_CALL + WORK_PER_ENTRY * rows.used
    return True


@kernel
def _take_column_singletons(active: Elimination, factors: Factors, matrix: Lines) -> None:
    rows, left, queue = factors.upper.rows, active.columns.count, active.queue
    waiting = 0
    for column in range(active.width):
        if left[column] == 1:
            queue[waiting] = column
            waiting += 1
    served = 0
    while served < waiting:
        column = queue[served]
        served += 1
        if left[column] != 1:
            continue
        k = matrix.start[active.chosen[column]]
        while active.column_of[matrix.index[k]] >= 0 or matrix.value[k] == 0:
            k += 1
        row = matrix.index[k]
        _record_pivot(active, factors, row, column, matrix.value[k])
        remove_at(rows, row, find(rows, row, column))
        for k in range(rows.start[row], rows.start[row] + rows.count[row]):
            left[rows.index[k]] -= 1
            if left[rows.index[k]] == 1:
                queue[waiting] = rows.index[k]
                waiting += 1


@kernel
def _take_row_singletons(active: Elimination, factors: Factors, matrix: Lines) -> bool:
    rows, left, queue, lower = factors.upper.rows, active.rows.count, active.queue, factors.lower.columns
    waiting = 0
    for row in range(active.height):
        if left[row] == 1 and active.column_of[row] < 0:
            queue[waiting] = row
            waiting += 1
    while waiting > 0:
        waiting -= 1
        row = queue[waiting]
        if left[row] != 1:
            continue
        k = rows.start[row]
        while active.row_of[rows.index[k]] >= 0:
            k += 1
        column, pivot = rows.index[k], rows.value[k]
        _record_pivot(active, factors, row, column, pivot)
        rows.count[row] = 0
        source = active.chosen[column]
        if not open_line(lower, row, matrix.count[source]):
            return False
        for k in range(matrix.start[source], matrix.start[source] + matrix.count[source]):
            other = matrix.index[k]
            if active.column_of[other] < 0 and matrix.value[k] != 0:
                append(lower, row, other, matrix.value[k] / pivot)
                left[other] -= 1
                if left[other] == 1:
                    queue[waiting] = other
                    waiting += 1
    return True


@kernel
def _load_nucleus(active: Elimination, factors: Factors, matrix: Lines) -> bool:
    """Copies what the singletons left into the lines that can fill in."""
    columns, rows = active.columns, active.rows
    columns.used, rows.used, active.entries_left = 0, 0, 0
    for count in range(max(active.height, active.width) + 1):
        active.column_buckets.first[count], active.row_buckets.first[count] = -1, -1
    for row in range(active.height):
        if active.column_of[row] < 0:
            factors.upper.rows.count[row] = 0
            link(active.row_buckets, row, rows.count[row])
            if not open_line(rows, row, rows.count[row] + SPARE_ENTRIES):
                return False
    for column in range(active.width):
        if active.row_of[column] >= 0:
            continue
        if not open_line(columns, column, columns.count[column] + SPARE_ENTRIES):
            return False
        source, largest = active.chosen[column], active.zero
        for k in range(matrix.start[source], matrix.start[source] + matrix.count[source]):
            if active.column_of[matrix.index[k]] < 0 and matrix.value[k] != 0:
                append(columns, column, matrix.index[k], matrix.value[k])
                append(rows, matrix.index[k], column, active.zero)
                largest = max(largest, abs(matrix.value[k]))
        active.largest[column] = largest
        active.entries_left += columns.count[column]
        link(active.column_buckets, column, columns.count[column])
    return True


@entry
def begin(active: Elimination, factors: Factors, matrix: Lines) -> int:
    """Starts on the ``chosen`` columns of the matrix, and takes the pivots that need no elimination."""
    factors.upper.length, factors.lower.columns.used = 0, 0
    active.rows_left, active.columns_left = active.height, active.width
    for row in range(active.height):
        active.marked[row], active.row_largest[row] = 0, -active.one
    if not _load_rows(active, factors, matrix):
        return POOL_FULL
    # A singleton is forced, whatever its size, only if every row and column is to have a pivot.
    if active.width == active.height and not active.rook:
        _take_column_singletons(active, factors, matrix)
        if not _take_row_singletons(active, factors, matrix):
            return POOL_FULL
    return PAUSED if _load_nucleus(active, factors, matrix) else POOL_FULL


@kernel
def _update_column(active: Elimination, lower: Lines, column: int, multiple: Number) -> bool:
    """column -= multiple * (the pivot's multipliers, whose rows are ``marked`` 1)."""
    columns, rows, marked, pivot_row = active.columns, active.rows, active.marked, active.pivot_row
    index, value, multiplier = columns.index, columns.value, active.multiplier
    largest, missing, before = active.zero, lower.count[pivot_row], columns.count[column]
    for k in range(columns.start[column] + before - 1, columns.start[column] - 1, -1):
        row, current = index[k], value[k]
        if marked[row]:
            marked[row] = 2
            missing -= 1
            updated = current - multiple * multiplier[row]
            if abs(updated) <= active.cancellation * abs(current):
                remove_at(columns, column, k)
                remove_at(rows, row, find(rows, row, column))
                continue
            value[k] = current = updated
        largest = max(largest, abs(current))
    if not reserve(columns, column, missing):
        return False
    for k in range(lower.start[pivot_row], lower.start[pivot_row] + lower.count[pivot_row]):
        row = lower.index[k]
        if marked[row] == 1:
            if not reserve(rows, row, 1):
                return False
            fill = -multiple * lower.value[k]
            append(columns, column, row, fill)
            append(rows, row, column, fill)
            largest = max(largest, abs(fill))
        marked[row] = 1
    active.largest[column] = largest
    active.entries_left += columns.count[column] - before
    return True


@kernel
def _eliminate(active: Elimination, factors: Factors) -> bool:
    """Moves the pivot's column to L and its row to U, and updates the rest."""
    columns, rows, lower, upper = active.columns, active.rows, factors.lower.columns, factors.upper.rows
    pivot_row, pivot_column = active.pivot_row, active.pivot_column
    if not (
        open_line(lower, pivot_row, columns.count[pivot_column])
        and reserve(upper, pivot_row, rows.count[pivot_row])
    ):
        return False
    pivot = columns.value[find(columns, pivot_column, pivot_row)]
    _record_pivot(active, factors, pivot_row, pivot_column, pivot)
    unlink(active.column_buckets, pivot_column)
    active.entries_left -= columns.count[pivot_column] + rows.count[pivot_row] - 1
    for k in range(columns.start[pivot_column], columns.start[pivot_column] + columns.count[pivot_column]):
        row = columns.index[k]
        unlink(active.row_buckets, row)
        remove_at(rows, row, find(rows, row, pivot_column))
        if row != pivot_row:
            active.multiplier[row], active.marked[row] = columns.value[k] / pivot, 1
            append(lower, pivot_row, row, active.multiplier[row])
    for k in range(rows.start[pivot_row], rows.start[pivot_row] + rows.count[pivot_row]):
        column = rows.index[k]
        position = find(columns, column, pivot_row)
        multiple = columns.value[position]
        remove_at(columns, column, position)
        append(upper, pivot_row, column, multiple)
        unlink(active.column_buckets, column)
        if not _update_column(active, lower, column, multiple):
            return False
        link(active.column_buckets, column, columns.count[column])
        factors.build_work += WORK_PER_ENTRY + 3.0 * columns.count[column]
    for k in range(lower.start[pivot_row], lower.start[pivot_row] + lower.count[pivot_row]):
        active.marked[lower.index[k]], active.row_largest[lower.index[k]] = 0, -active.one
        link(active.row_buckets, lower.index[k], rows.count[lower.index[k]])
    return True


@kernel
def _is_dense(active: Elimination) -> bool:
    if (
        active.rook
        or active.symmetric
        or active.height != active.width
        or active.rows_left < SMALLEST_DENSE_CORE
    ):
        return False
    return active.entries_left >= DENSE_SHARE * active.rows_left * active.columns_left


@entry
def eliminate_sparse(active: Elimination, factors: Factors, work_limit: float) -> int:
    """Takes Markowitz pivots until what is left is dense or singular, or for ``work_limit`` of work."""
    stop = factors.build_work + work_limit
    while not _is_dense(active):
        if not choose_pivot(active):
            active.columns_left = 0
            break
        if not _eliminate(active, factors):
            return POOL_FULL
        if factors.build_work > stop:
            return PAUSED
    return DONE


@entry
def begin_dense(active: Elimination) -> int:
    """Copies what is left into a dense array, by columns, the sparsest last.

    ``marked`` then names the array's rows and ``queue`` its columns. Pivots are taken from the far corner.
    """
    size, columns = active.columns_left, active.columns
    active.entries_left = size
    if size * size > active.dense_capacity:
        return CORE_TOO_SMALL
    if size == 0:
        return DONE
    position, slot = 0, active.row_buckets.following
    for row in range(active.height):
        if active.column_of[row] < 0:
            active.marked[position], slot[row] = row, position
            position += 1
    for k in range(size * size):
        active.dense[k] = active.zero
    for count in range(size + 1):
        column = active.column_buckets.first[count]
        while column >= 0:
            position -= 1
            active.queue[position] = column
            for k in range(columns.start[column], columns.start[column] + columns.count[column]):
                active.dense[position * size + slot[columns.index[k]]] = columns.value[k]
            column = active.column_buckets.following[column]
    return PAUSED


@kernel
def _dense_pivot(active: Elimination, factors: Factors, best: int) -> bool:
    """Eliminates the last column of the dense array with the pivot in its row ``best``."""
    dense, stride, names, multiplier = active.dense, active.entries_left, active.marked, active.multiplier
    lower, upper, cancellation = factors.lower.columns, factors.upper.rows, active.cancellation
    height, width, row = active.rows_left - 1, active.columns_left - 1, names[best]
    if not (open_line(lower, row, height) and reserve(upper, row, width)):
        return False
    pivot = dense[width * stride + best]
    _record_pivot(active, factors, row, active.queue[width], pivot)
    names[best], dense[width * stride + best] = names[height], dense[width * stride + height]
    for i in range(height):
        multiplier[i] = dense[width * stride + i] / pivot
        if multiplier[i] != 0:
            append(lower, row, names[i], multiplier[i])
    for j in range(width):
        top = j * stride
        multiple = dense[top + best]
        dense[top + best] = dense[top + height]
        if multiple != 0:
            append(upper, row, active.queue[j], multiple)
            for i in range(height):
                current = dense[top + i]
                updated = current - multiple * multiplier[i]
                dense[top + i] = active.zero if abs(updated) <= cancellation * abs(current) else updated
    factors.build_work += 0.3 * upper.count[row] * height + 5.0 * width
    return True


@entry
def eliminate_dense(active: Elimination, factors: Factors, work_limit: float) -> int:
    """Partial pivoting on the dense array, for at most ``work_limit`` of work."""
    stop = factors.build_work + work_limit
    while active.columns_left > 0:
        top, best, largest = (active.columns_left - 1) * active.entries_left, -1, active.negligible
        for i in range(active.rows_left):
            if abs(active.dense[top + i]) > largest:
                best, largest = i, abs(active.dense[top + i])
        if best < 0:
            active.columns_left -= 1
        elif not _dense_pivot(active, factors, best):
            return POOL_FULL
        if factors.build_work > stop:
            return PAUSED
    return DONE


@entry
def finish(active: Elimination, factors: Factors) -> int:
    """Gives each row without a pivot the column -e, and makes the second copies of L and U."""
    lower, upper, rows = factors.lower, factors.upper, factors.upper.rows
    for row in range(active.height):
        if active.column_of[row] < 0:
            lower.order[upper.length], upper.order[upper.length], factors.place[row] = row, row, upper.length
            upper.diagonal[row] = -active.one
            upper.length += 1
        for k in range(rows.start[row] + rows.count[row] - 1, rows.start[row] - 1, -1):
            rows.index[k] = active.row_of[rows.index[k]]
            if rows.index[k] < 0:
                remove_at(rows, row, k)
    lower.length = upper.length
    factors.updates, factors.eliminations.used, factors.added_entries, factors.added_work = 0, 0, 0, 0.0
    if transpose(lower.rows, lower.columns, active.height, 0) and transpose(
        upper.columns, rows, active.height, 0
    ):
        return DONE
    return POOL_FULL
