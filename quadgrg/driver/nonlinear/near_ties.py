"""The digits that it takes to tell a degenerate solution from a point that just fails to be one.

At a regular solution, a term far under the rounding only moves x a little. Where the binding rows are
dependent, it may leave no feasible point, as in  y + exp(x) <= 1  with  y >= 1. Where a reduced cost or a
curvature is zero, it may open a way down.
"""

from __future__ import annotations

import math

import numpy as np

from quadgrg.arithmetic.exact import Exact, bits_for, is_finite, log_sizes
from quadgrg.driver.nonlinear.error_bounds import Measured
from quadgrg.driver.nonlinear.evaluations import Models
from quadgrg.expressions.limits import size_in_bits
from quadgrg.methods.nonlinear.parts.evaluation import ProblemEvaluation
from quadgrg.methods.nonlinear.parts.iterate import Iterate, Model
from quadgrg.methods.nonlinear.parts.sparse_space import SparseSpace
from quadgrg.model.monitor import Monitor
from quadgrg.model.nonlinear import OBJECTIVE

MOST_DIGITS = 2000
"""Dependent rows that need more are left in doubt."""
# A fit with an idle parameter is flat and full of far tails, so there the search ends at the range of floats,
# and is made only for so many operations.
_MOST_DIGITS_FOR_SLOPES = 320
_MOST_OPERATIONS_FOR_SLOPES = 20_000
# A term whose size moves by more bits than this between the two runs is rounding, or on its way to zero.
_DRIFT = 0.5


def digits_for_rows(measured: Measured, digits: int, models: Models, monitor: Monitor) -> int:
    """``digits``, or more if the terms of some dependent rows span more."""
    iterate = measured.run.iterate
    model = iterate.point.model

    def span(rows: np.ndarray) -> int:
        if not rows.any():
            return 0
        if measured.has_underflowed and (rows & model.nonlinear_rows).any():
            return MOST_DIGITS + 1
        return _span(measured, np.append(rows, False), most_bits=math.inf)

    with model.arithmetic.active():
        is_interior = model.is_interior(iterate.values)
        needed = span(~is_interior[model.variable_count :])
        # Each step is dearer than the one before, and leaves fewer rows: in double, those of a finely
        # discretised equation still pass for dependent.
        for arithmetic in (models.double, models.extended):
            # Slow convergence may be to a double root, whose vanishing slope the rows' scaling would hide.
            if needed <= digits or measured.run.is_slow:
                break
            space = SparseSpace(models.at(arithmetic), iterate, is_interior, monitor)
            if space.is_defined:
                needed = span(space.dependent_rows())
    return max(digits, needed)


def digits_for_slopes(measured: Measured, digits: int, models: Models) -> int:
    """``digits``, or more if some direction seems level and the terms of the Lagrangian span more."""
    iterate = measured.run.iterate
    model = iterate.point.model
    nonlinear = models.problem.nonlinear
    is_level = measured.run.is_flat or measured.degeneracy.weakly_active.any()
    if not is_level or (nonlinear and nonlinear.operation_count > _MOST_OPERATIONS_FOR_SLOPES):
        return digits
    with model.arithmetic.active():
        rows = ~model.is_interior(iterate.values)[model.variable_count :]
        span = _span(measured, np.append(rows, True), most_bits=bits_for(_MOST_DIGITS_FOR_SLOPES))
    return max(digits, span)


def _span(measured: Measured, functions: np.ndarray, *, most_bits: float) -> int:
    """The digits from the largest to the least term, or of the longest exact number if that is more.

    ``functions`` is a mask of the rows and, last, the objective. What is past ``most_bits`` does not count.
    """
    earlier, _ = _terms(measured.earlier.iterate, functions)
    later, constants = _terms(measured.run.iterate, functions)
    sizes = later[np.isfinite(later)]
    if len(earlier) == len(later):  # A function that branches may have taken another way.
        sizes = sizes[abs(sizes - earlier[np.isfinite(later)]) <= _DRIFT]
    data = filter(is_finite, constants + _linear_data(measured.run.iterate, functions))
    bits = np.append(sizes.max(initial=0) - np.append(sizes, 0), list(map(size_in_bits, data)))
    return math.ceil(bits[bits <= most_bits].max(initial=0) * math.log10(2))


def _terms(iterate: Iterate, functions: np.ndarray) -> tuple[np.ndarray, list[Exact]]:
    """log2 of each variable, slope and step of these functions; and the constants in their formulas."""
    point = iterate.point
    assert isinstance(point, ProblemEvaluation)
    model = point.model
    with model.arithmetic.active():
        terms = [iterate.values[_values_in(model, functions)], point.jacobian[functions[model.jacobian.rows]]]
    constants = []
    for part, evaluation in zip(model.layout.parts, point.evaluations, strict=True):
        if functions[part.rows].any():
            steps, of_part = evaluation.terms_of(functions[part.rows])
            terms.append(steps)
            constants += of_part
    return log_sizes(np.concatenate(terms)), constants


def _linear_data(iterate: Iterate, functions: np.ndarray) -> list[Exact]:
    """The coefficients of these functions, and the bounds at which they and their variables stand."""
    assert isinstance(iterate.point, ProblemEvaluation)
    model = iterate.point.model
    layout = model.layout
    matrix = layout.problem.matrix
    is_used = _values_in(model, functions)
    return [
        *map(matrix.table.__getitem__, np.unique(matrix.codes[functions[matrix.rows]]).tolist()),
        *layout.cost.distinct(np.full(model.variable_count, functions[OBJECTIVE])),
        *layout.lower.distinct(is_used & (iterate.values == model.lower)),
        *layout.upper.distinct(is_used & (iterate.values == model.upper)),
    ]


def _values_in(model: Model, functions: np.ndarray) -> np.ndarray:
    """The mask, over x and s, of these functions' variables and slacks. The objective may have all of x."""
    rows = functions[:OBJECTIVE]
    return np.append(model.variables_in(rows) | functions[OBJECTIVE], rows)
