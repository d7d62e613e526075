"""The digits that it takes to tell rows which just meet at a point from rows which just miss each other.

Where the binding rows are independent in the variables that can move both ways, a truly feasible point lies
within their residuals. Where they are not, a term far under the rounding may leave no such point at all, as
in  y + exp(x) <= 1  with  y >= 1.
"""

from __future__ import annotations

import math

import numpy as np

from quadgrg.arithmetic.exact import is_finite, log_sizes
from quadgrg.driver.nonlinear.error_bounds import Measured
from quadgrg.driver.nonlinear.evaluations import Models
from quadgrg.expressions.limits import size_in_bits
from quadgrg.methods.nonlinear.parts.evaluation import ProblemEvaluation
from quadgrg.methods.nonlinear.parts.iterate import Iterate, Model
from quadgrg.methods.nonlinear.parts.sparse_space import SparseSpace
from quadgrg.model.monitor import Monitor

MOST_DIGITS = 2000
"""Rows that need more are left in doubt."""
# A term whose size moves by more bits than this between the two runs is rounding, or on its way to zero.
_DRIFT = 0.5


def digits_to_decide(measured: Measured, digits: int, models: Models, monitor: Monitor) -> int:
    """``digits``, or more if the terms of some dependent rows span more."""
    iterate = measured.run.iterate
    model = iterate.point.model
    with model.arithmetic.active():
        is_interior = model.is_interior(iterate.values)
        rows = ~is_interior[model.variable_count :]
        # The span is far cheaper to find than the dependence, and is seldom wide.
        if not rows.any() or _span(measured, rows) <= digits:
            return digits
        # Slow convergence may be to a double root, whose vanishing slope the rows' scaling would hide.
        if not measured.run.is_slow:
            # In double, the rows of a finely discretised equation would pass for dependent.
            space = SparseSpace(models.at(models.extended), iterate, is_interior, monitor)
            rows = space.dependent_rows() if space.is_defined else rows
        return max(digits, _span(measured, rows))


def _span(measured: Measured, rows: np.ndarray) -> int:
    """The digits between the largest and the least term of these rows, or of their longest exact number."""
    if measured.has_underflowed and (rows & measured.run.iterate.point.model.nonlinear_rows).any():
        return MOST_DIGITS + 1
    earlier, _ = _terms(measured.earlier.iterate, rows)
    later, longest = _terms(measured.run.iterate, rows)
    sizes = later[np.isfinite(later)]
    if len(earlier) == len(later):  # A function that branches may have taken another way.
        sizes = sizes[abs(sizes - earlier[np.isfinite(later)]) <= _DRIFT]
    bits = max(
        sizes.max(initial=0) - sizes.min(initial=0), longest, _longest_datum(measured.run.iterate, rows)
    )
    return math.ceil(bits * math.log10(2))


def _terms(iterate: Iterate, rows: np.ndarray) -> tuple[np.ndarray, int]:
    """log2 of each variable, slope and step of these rows, and the bits of their longest constant."""
    point = iterate.point
    assert isinstance(point, ProblemEvaluation)
    model = point.model
    with model.arithmetic.active():
        terms = [
            iterate.values[_with_their_variables(model, rows)],
            point.jacobian[rows[model.jacobian.rows]],
        ]
    longest = 0
    is_chosen = np.append(rows, False)  # The objective has the last place.
    for part, evaluation in zip(model.layout.parts, point.evaluations, strict=True):
        if is_chosen[part.rows].any():
            steps, constants = evaluation.terms_of(is_chosen[part.rows])
            terms.append(steps)
            longest = max(longest, *map(size_in_bits, constants), 0)
    return log_sizes(np.concatenate(terms)), longest


def _longest_datum(iterate: Iterate, rows: np.ndarray) -> int:
    """The bits of the longest coefficient of these rows, or bound at which they and their variables stand."""
    assert isinstance(iterate.point, ProblemEvaluation)
    model = iterate.point.model
    layout = model.layout
    matrix = layout.problem.matrix
    is_used = _with_their_variables(model, rows)
    data = [
        *map(matrix.table.__getitem__, np.unique(matrix.codes[rows[matrix.rows]]).tolist()),
        *layout.lower.distinct(is_used & (iterate.values == model.lower)),
        *layout.upper.distinct(is_used & (iterate.values == model.upper)),
    ]
    return max(map(size_in_bits, filter(is_finite, data)), default=0)


def _with_their_variables(model: Model, rows: np.ndarray) -> np.ndarray:
    """The mask, over x and s, of these rows and of the variables in them."""
    is_used = np.concatenate([np.zeros(model.variable_count, dtype=bool), rows])
    is_used[model.jacobian.columns[rows[model.jacobian.rows]]] = True
    return is_used
