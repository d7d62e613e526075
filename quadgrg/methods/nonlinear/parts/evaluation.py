"""A Problem as the methods see it: linear and nonlinear parts added up, in one arithmetic."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from quadgrg.arithmetic.arrays import filled, finite, largest, roughly, sums_at
from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.exact import nonzeros
from quadgrg.arithmetic.interpreted import DOUBLE
from quadgrg.arithmetic.kernels import Number
from quadgrg.expressions.flat_graph import Rationals
from quadgrg.expressions.lazy import lazy
from quadgrg.linalg.products import SparseMatrix
from quadgrg.methods.nonlinear.parts.iterate import Evaluation, Model
from quadgrg.model.nonlinear import OBJECTIVE
from quadgrg.model.problem import Problem

# Roundings add up over a sum, and the elementary functions in double are not correctly rounded.
_NOISE_ULPS = 4
# An infinite slope that pins a variable to its bound stands in as this multiple of the other slopes.
_STEEP = 1000
# A narrower range than this is more likely a near-fixed variable than a sign of its units.
_SMALLEST_TYPICAL = 1e-6
# A wider one is more likely a stand-in for no bound.
_WIDEST_BOX = 1e3


class _Repeating:
    """Numbers of which few are distinct, so that each is rounded once."""

    def __init__(self, values: Iterable[Any]) -> None:
        self._codes = Rationals()
        self._places = self._codes.codes(values)

    def array(self, arithmetic: Arithmetic) -> np.ndarray:
        return arithmetic.array(self._codes)[self._places]

    def distinct(self, is_chosen: np.ndarray) -> np.ndarray:
        """The exact numbers at the chosen places, each once."""
        return self._codes.at(np.unique(self._places[is_chosen]))


class Layout:
    """The sparsity of a problem's derivatives, which its models share whatever their arithmetic."""

    def __init__(self, problem: Problem) -> None:
        row_count, variable_count = problem.shape
        self.problem = problem
        self.parts = problem.nonlinear.parts if problem.nonlinear else ()
        self.nonlinear_rows = np.zeros(row_count, dtype=bool)
        self.curved = np.zeros(variable_count, dtype=bool)
        self.in_objective = []
        """For each part, the mask of its first derivatives that belong to the objective."""
        self.gradient_columns = []
        """For each part, the variables of those derivatives."""
        self.off_diagonal = []
        """For each part, the mask of the second derivatives that the Hessian holds twice."""
        jacobian_pieces = [(problem.matrix.rows, problem.matrix.columns)]
        hessian_pieces = []
        for rows, functions in self.parts:
            outputs, columns = functions.jacobian_pattern
            in_objective = rows[outputs] == OBJECTIVE
            self.in_objective.append(in_objective)
            self.gradient_columns.append(columns[in_objective])
            jacobian_pieces.append((rows[outputs][~in_objective], columns[~in_objective]))

            left, right = functions.hessian_pattern
            off_diagonal = left != right
            self.off_diagonal.append(off_diagonal)
            hessian_pieces += [(left, right), (right[off_diagonal], left[off_diagonal])]

            self.nonlinear_rows[rows[rows != OBJECTIVE]] = True
            self.curved[columns] = True
        self.jacobian = SparseMatrix.union((row_count, variable_count), jacobian_pieces)
        self.hessian = SparseMatrix.union((variable_count, variable_count), hessian_pieces)
        self.lower = _Repeating([*problem.lower, *problem.row_lower])
        self.upper = _Repeating([*problem.upper, *problem.row_upper])
        self.cost = _Repeating(problem.cost)

    @lazy
    def _spans(self) -> np.ndarray:
        return (self.upper.array(DOUBLE) - self.lower.array(DOUBLE))[: self.problem.shape[1]]

    @lazy
    def typical(self) -> np.ndarray:
        """Each variable's typical size: 1, or the distance between its bounds if that is less."""
        return np.where(self._spans > 0, np.clip(self._spans, _SMALLEST_TYPICAL, 1), 1)

    @property
    def is_boxed(self) -> np.ndarray:
        """The mask of the variables whose two bounds are near enough to say where a solution may be."""
        return (self._spans > 0) & (self._spans <= _WIDEST_BOX)


class ProblemModel(Model):
    """A Problem as a minimisation, whose objective leaves out the problem's constant."""

    def __init__(self, layout: Layout, arithmetic: Arithmetic) -> None:
        problem = layout.problem
        self.layout = layout
        self.arithmetic = arithmetic
        self.jacobian = layout.jacobian
        self.hessian = layout.hessian
        self.nonlinear_rows = layout.nonlinear_rows
        self.curved = layout.curved
        self.use_typical(layout.typical)
        self.lower = layout.lower.array(arithmetic)
        self.upper = layout.upper.array(arithmetic)
        self.sign = -1 if problem.maximize else 1
        self.cost = layout.cost.array(arithmetic)
        self.costed = nonzeros(self.cost)
        self.cost[self.costed] *= self.sign
        coefficients = arithmetic.array(problem.matrix.table)
        self._linear_rows = SparseMatrix.of(problem.matrix, coefficients, arithmetic)
        self.linear_entries = self._linear_rows.values

    def use_typical(self, sizes: np.ndarray) -> None:
        """Takes these floats for the variables' typical sizes."""
        self.typical_floats = sizes
        self.typical = filled(self.arithmetic, len(sizes), 1)
        with self.arithmetic.active():
            self.typical[sizes != 1] = self.arithmetic.array(sizes[sizes != 1])

    def at(self, x: np.ndarray) -> ProblemEvaluation:
        return ProblemEvaluation(self, x)

    def linear_activity(self, x: np.ndarray) -> np.ndarray:
        """Ax, for which no function is called."""
        return self._linear_rows.times(x)

    def linear_jacobian(self) -> np.ndarray:
        """The entries of A, in the Jacobian's pattern."""
        zeros = [filled(self.arithmetic, int((~mask).sum())) for mask in self.layout.in_objective]
        return self.jacobian.add_up([self.linear_entries, *zeros], self.arithmetic)


class ProblemEvaluation(Evaluation):
    model: ProblemModel

    def __init__(self, model: ProblemModel, x: np.ndarray) -> None:
        self.model = model
        self.x = x
        self.evaluations = [part.functions.at(x, model.arithmetic) for part in model.layout.parts]
        # OBJECTIVE is the index of the last place, so one array adds up the rows and the objective.
        totals = np.concatenate([model.linear_activity(x), filled(model.arithmetic, 1)])
        for part, evaluation in zip(model.layout.parts, self.evaluations, strict=True):
            np.add.at(totals, part.rows, evaluation.values)
        self.activity = totals[:OBJECTIVE]
        self.objective = model.sign * totals[OBJECTIVE] + (model.cost[model.costed] * x[model.costed]).sum()

    @lazy
    def gradient(self) -> np.ndarray:
        """An infinite slope that holds a variable at its bound, as of a square root at 0, is made finite."""
        model = self.model
        gradient = self._true_gradient()
        is_finite = finite(gradient)
        if is_finite.all():
            return gradient
        steep = _STEEP * (model.arithmetic.one + largest(gradient[is_finite]))
        at_lower = self.x == model.lower[: model.variable_count]
        at_upper = self.x == model.upper[: model.variable_count]
        gradient[at_lower & (gradient == np.inf)] = steep
        gradient[at_upper & (gradient == -np.inf)] = -steep
        gradient[at_lower & at_upper & ~is_finite] = model.arithmetic.zero
        return gradient

    @property
    def has_switches(self) -> bool:
        """Whether some function is, or may be, made of pieces."""
        with self.model.arithmetic.active():
            return any(len(evaluation.switches()) for evaluation in self.evaluations)

    def _true_gradient(self) -> np.ndarray:
        model = self.model
        columns = [model.costed]
        slopes = [model.cost[model.costed]]
        for part, evaluation in enumerate(self.evaluations):
            if len(model.layout.gradient_columns[part]):
                columns.append(model.layout.gradient_columns[part])
                of_part = evaluation.jacobian[model.layout.in_objective[part]]
                slopes.append(of_part if model.sign > 0 else -of_part)
        return sums_at(np.concatenate(columns), np.concatenate(slopes), len(self.x), model.arithmetic.zero)

    @lazy
    def jacobian(self) -> np.ndarray:
        """A fixed variable never moves, so a slope of it that is not finite counts as zero."""
        model = self.model
        pieces = [model.linear_entries]
        for evaluation, in_objective in zip(self.evaluations, model.layout.in_objective, strict=True):
            # A part that is all objective is not differentiated for this: that may take many calls.
            pieces.append(model.cost[:0] if in_objective.all() else evaluation.jacobian[~in_objective])
        entries = model.jacobian.add_up(pieces, model.arithmetic)
        is_finite = finite(entries)
        if not is_finite.all():
            is_fixed = (model.lower == model.upper)[model.jacobian.columns]
            entries[is_fixed & ~is_finite] = model.arithmetic.zero
        return entries

    def hessian(self, weight: Number, y: np.ndarray) -> np.ndarray:
        """An entry that is not finite, as that of x ** 1.5 at its bound 0, counts as zero."""
        model = self.model
        pieces = []
        for part, weights in enumerate(self._output_weights(weight, y)):
            triangle = self.evaluations[part].hessian(weights)
            triangle[~finite(triangle)] = model.arithmetic.zero
            pieces += [triangle, triangle[model.layout.off_diagonal[part]]]
        return model.hessian.add_up(pieces, model.arithmetic)

    def noise(self, weight: Number, y: np.ndarray) -> Number:
        model = self.model
        # The effect of rounding x ...
        rough, (x, gradient, jacobian, sizes) = roughly(
            model.arithmetic, self.x, self.gradient, self.jacobian, y
        )
        of_rows = model.jacobian.with_values(abs(jacobian), rough).times(abs(x))
        total = abs(weight) * model.arithmetic.number((abs(gradient) * abs(x)).sum())
        total += model.arithmetic.number((abs(sizes) * of_rows).sum())
        # ... and that of rounding each step inside the functions.
        for evaluation, weights in zip(self.evaluations, self._output_weights(weight, y), strict=True):
            total += evaluation.sensitivity(weights)
        return _NOISE_ULPS * model.arithmetic.epsilon * total

    def _output_weights(self, weight: Number, y: np.ndarray) -> list[np.ndarray]:
        """For each part, the weight of each of its outputs in  weight f - y'c."""
        model = self.model
        weights = np.concatenate([-y, filled(model.arithmetic, 1, model.sign * weight)])
        return [weights[part.rows] for part in model.layout.parts]
