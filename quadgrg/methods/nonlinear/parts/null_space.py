"""The KKT equations of an active set, factorised by the null-space method.

Z = (-B^-1 S; I) spans the steps that keep the active constraints, and Z'HZ is factorised as LDL' with
diagonal pivoting, which stops where the curvature left is not clearly positive. The factors may have fewer
digits than the iterate: Newton's steps then converge as iterative refinement does.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from quadgrg.arithmetic.arrays import filled, largest
from quadgrg.arithmetic.exact import binary_exponent
from quadgrg.arithmetic.kernels import Number, estimate
from quadgrg.methods.basis.pivot import compute_column
from quadgrg.methods.nonlinear.parts import tolerances
from quadgrg.methods.nonlinear.parts.iterate import Iterate, Model
from quadgrg.methods.nonlinear.parts.linearisation import Linearisation
from quadgrg.methods.nonlinear.parts.tiny_variables import tiny_variable_sizes
from quadgrg.model.monitor import Monitor

MOST_DENSE_SUPERBASICS = 200
"""Where there can be more, Newton's steps come from sparse factors, and not from Z'HZ."""

# Entries in one block of a product with Z: a fraction of a second of work, even in multiple precision.
_BLOCK_ENTRIES = 500_000


class NullSpace:
    """The factors at an iterate whose ``free`` variables may move, in the arithmetic of ``factor_model``.

    Unless ``is_defined``, there are none. Steps are scaled, and run over the variables and the slacks.
    """

    has_every_direction = True
    """Z spans the whole null space."""

    def __init__(self, factor_model: Model, iterate: Iterate, free: np.ndarray, monitor: Monitor) -> None:
        self.model = factor_model
        self.arithmetic = factor_model.arithmetic
        self._monitor = monitor
        with self.arithmetic.active():
            if iterate.point.model is not factor_model:
                iterate = iterate.moved_to(factor_model)
            self.linearisation = Linearisation(factor_model, monitor)
            self.is_defined = iterate.point.is_defined
            if self.is_defined:
                self._build(iterate, free)

    def _build(self, iterate: Iterate, free: np.ndarray) -> None:
        model = self.model
        point = iterate.point
        linearisation = self.linearisation
        given_hessian = cache(lambda: point.hessian(1, iterate.y))

        # 1. Scale, and choose B among the free variables.
        sizes, self.tiny_variables = tiny_variable_sizes(point, model.hessian, given_hessian)
        linearisation.rescale(point.x, point.jacobian, sizes)
        linearisation.set_jacobian(point.jacobian)
        linearisation.start_at(iterate.values, free)
        self.scale = linearisation.scale
        self.basic = linearisation.basic
        self.basics = linearisation.basics
        self.superbasics = np.flatnonzero(free & ~linearisation.basic & (model.lower < model.upper))

        # 2. Take the Lagrangian's Hessian with this basis's own multipliers, if it depends on them.
        y = linearisation.multipliers(linearisation.scaled_gradient(point.gradient))
        unscaled = point.hessian(1, y) if model.nonlinear_rows.any() else given_hessian()
        self._hessian = linearisation.scaled_hessian(model.hessian, unscaled)

        # 3. Form Z and Z'HZ, and factorise that.
        self.z_matrix = self.z_columns(self.superbasics)
        self.reduced_hessian, self.units = self._reduce_hessian()
        self._factorise(self.reduced_hessian)

    @property
    def zero_curvature(self) -> np.ndarray:
        """The superbasic variables that add no curvature. Newton's step leaves them where they are."""
        return self.superbasics[self._order[len(self._pivots) :]]

    def with_basis(self, iterate: Iterate) -> Iterate:
        """The iterate with the basis that these factors have chosen."""
        return replace(iterate, basic=self.basic)

    def log_determinant(self) -> float:
        """log2 of the product of the pivots of Z'HZ, which may be far outside the range of a float."""
        with self.arithmetic.active():
            pivots = self._pivots * self.units[self._order[: len(self._pivots)]] ** 2
            exponents = np.array([binary_exponent(pivot) for pivot in pivots], dtype=np.int64)
            fractions = [estimate(pivot) for pivot in self.arithmetic.scale(pivots, -exponents)]
        return float(exponents.sum() + np.log2(fractions).sum())

    def z_columns(self, variables: np.ndarray) -> np.ndarray:
        """The columns of Z for these nonbasic or superbasic variables."""
        partition = self.linearisation.workspace.partition
        columns = filled(self.arithmetic, (len(self.model.lower), len(variables)))
        for place, variable in enumerate(variables.tolist()):
            self._monitor.check()
            compute_column(partition, variable)
            columns[self.basics, place] = -self.arithmetic.array(partition.column.value)
            columns[variable, place] = self.arithmetic.one
        return columns

    def newton_step(self, iterate: Iterate, *, only_y: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Newton's changes of the values and of y, unscaled and in the iterate's arithmetic.

        With ``only_y`` the values stay as they are, and y is corrected for that point.
        """
        precise = iterate.point.model.arithmetic
        scale = precise.array(self.linearisation.scale)
        row_scale = scale[self.model.variable_count :]
        free = np.concatenate([self.basics, self.superbasics])
        residual = iterate.residual / row_scale
        reduced_costs = (iterate.point.reduced_costs(iterate.y) * scale)[free]
        # The factors' arithmetic may lack the range for the residuals, though not for their ratios.
        size: Number = max(largest(residual), largest(reduced_costs)) or precise.one
        residual = residual / size
        reduced_costs = reduced_costs / size
        with self.arithmetic.active():
            gradient = filled(self.arithmetic, len(scale))
            gradient[free] = self.arithmetic.array(reduced_costs)
            step = filled(self.arithmetic, len(scale))
            if not only_y:
                # The basic variables remove the residual, and then a step along Z minimises the model.
                step[self.basics] = -self.linearisation.solve(self.arithmetic.array(residual))
                if len(self.superbasics):
                    reduced_gradient = (gradient + self._hessian_times(step)) @ self.z_matrix
                    step -= self.z_matrix @ self._solve_reduced(reduced_gradient)
            gradient_after = gradient + self._hessian_times(step)
            y_change = self.linearisation.solve(gradient_after[self.basics], transposed=True)
        return precise.array(step) * size * scale, precise.array(y_change) * size / row_scale

    def _reduce_hessian(self) -> tuple[np.ndarray, np.ndarray]:
        """Z'HZ in units in which each diagonal entry's terms add up to 1 in magnitude, and those units.

        In these units one tolerance tells a small curvature from the rounding left by cancellation.
        """
        arithmetic = self.arithmetic
        pattern = self.model.hessian
        size = len(self.superbasics)
        matrix = filled(arithmetic, (size, size))
        term_sums = filled(arithmetic, size)
        used, starts = np.unique(pattern.columns, return_index=True)
        used_rows = self.z_matrix[used]
        block_size = 1 + _BLOCK_ENTRIES // (1 + len(pattern.rows))
        for first in range(0, size if len(used) else 0, block_size):
            self._monitor.check()
            block = slice(first, first + block_size)
            terms = self._hessian[:, None] * self.z_matrix[pattern.rows, block]
            matrix[:, block] = used_rows.T @ np.add.reduceat(terms, starts)
            term_sums[block] = (abs(used_rows[:, block]) * np.add.reduceat(abs(terms), starts)).sum(axis=0)
        without_terms = largest(term_sums) or arithmetic.one
        units = arithmetic.array(arithmetic.functions.sqrt(total or without_terms) for total in term_sums)
        return matrix / units / units[:, None], units

    def _factorise(self, matrix: np.ndarray) -> None:
        """LDL', taking the largest diagonal entry next, for as long as that is clearly positive."""
        size = len(matrix)
        order = np.arange(size)
        diagonal = matrix.diagonal().copy()
        lower = filled(self.arithmetic, (size, size))
        pivots = filled(self.arithmetic, size)
        least_pivot = self.arithmetic.tolerance(tolerances.ZERO_CURVATURE)
        rank = 0
        while rank < size:
            best = rank + int(np.argmax(diagonal[rank:]))
            if not diagonal[best] > least_pivot:
                break
            self._monitor.check()
            for array in (order, diagonal, lower):
                array[[rank, best]] = array[[best, rank]]
            pivots[rank] = diagonal[rank]
            rest = slice(rank + 1, size)
            eliminated = lower[rest, :rank] @ (pivots[:rank] * lower[rank, :rank])
            column = matrix[order[rank], order[rest]] - eliminated
            lower[rest, rank] = column / pivots[rank]
            diagonal[rest] -= column * lower[rest, rank]
            rank += 1
        self._order = order
        self.least_curvature_left = min(diagonal[rank:], default=self.arithmetic.zero)
        """Of the variables that add no curvature, with the others following."""
        self._pivots = pivots[:rank]
        self._lower = lower[:rank, :rank]

    def _solve_reduced(self, right_side: np.ndarray) -> np.ndarray:
        """Solves Z'HZ p = right_side, with p zero in the variables that have no curvature."""
        pivoted = self._order[: len(self._pivots)]
        solution = (right_side / self.units)[pivoted]
        for row in range(1, len(pivoted)):
            solution[row] -= self._lower[row, :row] @ solution[:row]
        solution /= self._pivots
        for row in range(len(pivoted) - 1, 0, -1):
            solution[:row] -= self._lower[row, :row] * solution[row]
        full = filled(self.arithmetic, len(right_side))
        full[pivoted] = solution
        return full / self.units

    def _hessian_times(self, step: np.ndarray) -> np.ndarray:
        hessian = self.model.hessian.with_values(self._hessian, self.arithmetic)
        product = filled(self.arithmetic, len(step))
        product[: self.model.variable_count] = hessian.times(step)
        return product
