"""The KKT equations of an active set, factorised whole as one sparse symmetric matrix.

It has the role of ``NullSpace`` where Z and Z'HZ would be too large. The inertia shows whether Z'HZ is
positive definite. Only where it is not are some columns of Z formed: those of the least curvature.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quadgrg.arithmetic.arrays import filled, largest
from quadgrg.arithmetic.exact import log_sizes
from quadgrg.arithmetic.interpreted import DOUBLE
from quadgrg.arithmetic.kernels import Number
from quadgrg.expressions.lazy import lazy
from quadgrg.linalg.ldl.kkt import DEPENDENCE, KktFactors
from quadgrg.methods.nonlinear.parts import tolerances
from quadgrg.methods.nonlinear.parts.iterate import Evaluation, Iterate, Model
from quadgrg.methods.nonlinear.parts.null_space import NullSpace
from quadgrg.methods.nonlinear.parts.tiny_variables import tiny_variable_sizes
from quadgrg.model.monitor import Monitor

# Residuals under this are divided by their size before they are rounded, so that none underflows.
_LEAST_UNSCALED = 1e-100
# No variable of a held row has a larger scaled curvature, which would make that row look dependent.
_STIFFEST = 10**6
# Columns of Z are found this many at a time.
_BLOCK = 8
# A null space of up to this dimension is formed whole.
_MOST_COLUMNS = 128
# A new column is independent if this share of a random vector's entries is left of it.
_INDEPENDENT = 1e-6
# A smaller entry of a unit column is rounding, and must not count as crossing a bound.
_NO_MOVE = 1e-13
# The damping that makes H convex is raised by this factor until it suffices, and then refined by bisection.
_DAMPING_FACTOR = 16
_DAMPING_BISECTIONS = 5
_MAX_DAMPINGS = 60
_INVERSE_ITERATIONS = 8
# After this many projections, next to nothing is left of an ill-conditioned but independent row's residual.
_PROJECTIONS = 3


class SparseSpace:
    """The factors at an iterate whose ``free`` variables may move, in the arithmetic of ``factor_model``.

    Unless ``is_defined``, there are none. Steps are scaled, and run over the variables and the slacks. There
    is no B: every free variable counts as superbasic, and only the slacks of the inactive rows as basic.
    """

    def __init__(self, factor_model: Model, iterate: Iterate, free: np.ndarray, monitor: Monitor) -> None:
        self.model = factor_model
        self.arithmetic = factor_model.arithmetic
        self.free = free & (factor_model.lower < factor_model.upper)
        self.basic = self.free & factor_model.is_slack
        self.superbasics = np.flatnonzero(self.free & ~self.basic)
        self._monitor = monitor
        with self.arithmetic.active():
            rounded = iterate if iterate.point.model is factor_model else iterate.moved_to(factor_model)
            self.is_defined = rounded.point.is_defined
            if self.is_defined:
                # Factors longer than double are for a hard solution. If that is singular, the curvature
                # depends on digits of x that even they would round away.
                is_hard = self.arithmetic.epsilon < DOUBLE.epsilon
                self._build(rounded.point, *self._derivatives(iterate if is_hard else rounded))

    def _derivatives(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """The entries of J and H, computed in the iterate's arithmetic and then rounded."""
        with iterate.point.model.arithmetic.active():
            hessian = iterate.point.hessian(1, iterate.y)
            return self.arithmetic.array(iterate.point.jacobian), self.arithmetic.array(hessian)

    def _build(self, point: Evaluation, jacobian: np.ndarray, hessian: np.ndarray) -> None:
        model = self.model
        arithmetic = self.arithmetic

        # 1. Scale the variables, and then each row to a largest entry of 1.
        sizes, self.tiny_variables = tiny_variable_sizes(point, model.hessian, lambda: hessian)
        # One that is free to change its sign has no singularity at zero, and only noise in y says otherwise.
        self.tiny_variables &= ((model.lower >= 0) | (model.upper <= 0))[: model.variable_count]
        sizes = np.where(self.tiny_variables, sizes, model.sizes(point.x))
        jacobian = jacobian * sizes[model.jacobian.columns]
        row_scale = filled(arithmetic, model.row_count)
        np.maximum.at(row_scale, model.jacobian.rows, abs(jacobian))
        row_scale[row_scale == 0] = arithmetic.one
        self.scale = np.concatenate([sizes, row_scale])
        self._jacobian = jacobian / row_scale[model.jacobian.rows]
        # A row whose free variables have only negligible entries must not be scaled up to a constraint.
        is_felt = self.free[model.jacobian.columns]
        is_felt &= abs(self._jacobian) > arithmetic.tolerance(tolerances.ROW_DEPENDENCE)
        has_hold = np.bincount(model.jacobian.rows[is_felt], minlength=model.row_count) > 0
        self._jacobian[~has_hold[model.jacobian.rows] & self.free[model.jacobian.columns]] = arithmetic.zero

        # 2. Scale the objective, so that a middling curvature is 1.
        hessian = hessian * sizes[model.hessian.rows] * sizes[model.hessian.columns]
        curvatures = filled(arithmetic, model.variable_count)
        is_free_entry = self.free[model.hessian.rows] & self.free[model.hessian.columns]
        np.maximum.at(curvatures, model.hessian.rows[is_free_entry], abs(hessian[is_free_entry]))
        is_held = ~self.basic[model.variable_count + model.jacobian.rows]
        stiffest = largest(curvatures[model.jacobian.columns[is_held]])
        curvatures = np.sort(curvatures[curvatures > 0])
        slope = largest(point.gradient * sizes) or arithmetic.one
        self._unit = slope
        if len(curvatures):
            self._unit = max(curvatures[len(curvatures) // 2], stiffest / _STIFFEST)
        self._hessian = hessian / self._unit

        # 3. Factorise with a little less curvature, so that rounding cannot pass for some.
        self._factors = self._factorise(shift=-arithmetic.tolerance(tolerances.ZERO_CURVATURE))
        self.is_convex = self._factors.is_convex
        """Whether Z'HZ is clearly positive definite."""
        if not self.is_convex:
            # With a little more, the steps stay short in the directions that have none.
            self._factors = self._factorise(shift=arithmetic.tolerance(tolerances.FLAT_DAMPING))

    def _factorise(self, *, shift: Number = 0, damping: Number = 0, has_hessian: bool = True) -> KktFactors:
        model = self.model
        arithmetic = self.arithmetic
        return KktFactors(
            model.kkt_pattern,
            self._monitor.check,
            jacobian=self._jacobian,
            hessian=self._hessian if has_hessian else filled(arithmetic, len(self._hessian)),
            moves=self.free,
            diagonal=np.where(model.is_slack, arithmetic.zero, filled(arithmetic, len(self.free), damping)),
            shift=shift,
        )

    @property
    def zero_curvature(self) -> np.ndarray:
        """The variables that a direction without curvature may move. The inertia does not say which do."""
        return self.superbasics[:0] if self.is_convex else self.superbasics

    def with_basis(self, iterate: Iterate) -> Iterate:
        """The iterate with these factors' active set."""
        return replace(iterate, active=~self.free)

    def log_determinant(self) -> float:
        """log2 of the magnitude of the unscaled matrix's determinant, of which that of Z'HZ is a factor."""
        with self.arithmetic.active():
            units = 2 * log_sizes(self.scale) - log_sizes([self._unit])
            is_row = self.model.is_slack & ~self.free
            return self._factors.ldl.log_determinant() - units[self.superbasics].sum() + units[is_row].sum()

    def newton_step(self, iterate: Iterate, *, only_y: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Newton's changes of the values and of y, unscaled and as operands of the iterate's arithmetic.

        With ``only_y`` the values stay as they are, and y is corrected for that point.
        """
        return self._step(self._factors, iterate, only_y=only_y)

    def descent_step(self, iterate: Iterate) -> np.ndarray:
        """Newton's change of the values, with the least damping that leads downhill."""
        return self._step(self._damped_factors, iterate, only_y=False)[0]

    def _step(self, factors: KktFactors, iterate: Iterate, *, only_y: bool) -> tuple[np.ndarray, np.ndarray]:
        precise = iterate.point.model.arithmetic
        count = self.model.variable_count
        errors = np.concatenate([iterate.reduced_costs[self.superbasics], iterate.residual])
        rounded = self.arithmetic.array(errors)
        size = largest(errors) if largest(rounded) < _LEAST_UNSCALED else 0
        if size:
            rounded = self.arithmetic.array(errors / size)
        with self.arithmetic.active():
            gradient = filled(self.arithmetic, len(self.scale))
            gradient[self.superbasics], residual = np.split(rounded, [len(self.superbasics)])
            row_scale = self.scale[count:]
            step, y_change = factors.solve(gradient * self.scale / self._unit, residual / row_scale)
            step = step * self.scale
            y_change = y_change * self._unit / row_scale
            if not (gradient.any() or self._hessian.any()):
                # In a system of equations y is zero. Its noise would pass for curvature at the next step.
                y_change = filled(self.arithmetic, len(y_change))
        step = precise.operands(0 * step if only_y else step)
        y_change = precise.operands(y_change)
        return (step * size, y_change * size) if size else (step, y_change)

    # Directions, as floats, for where the inertia leaves doubt

    @property
    def has_every_direction(self) -> bool:
        """Whether ``z_matrix`` spans the whole null space."""
        return self._whole_null_space is not None

    @lazy
    def z_matrix(self) -> np.ndarray:
        """Eigenvectors of H on the null space, from the least curvature up: all of them, or the first few."""
        columns = self._whole_null_space
        if columns is None:
            columns = self._random_columns(np.random.default_rng(0))
            for _ in range(_INVERSE_ITERATIONS):
                columns = self._solved(self._damped_factors, np.linalg.qr(columns)[0])
            # What is left of a column that the others dwarf is rounding, which may be off the rows.
            columns = self._solved(self._projection, np.linalg.qr(columns)[0])
            columns = np.linalg.qr(columns)[0]
        _, eigenvectors = np.linalg.eigh(columns.T @ self._hessian_times(columns))
        return self._with_slacks(columns @ eigenvectors)

    @lazy
    def units(self) -> np.ndarray:
        """For each column of Z, the root of the sum of its curvature's terms, and of a middling curvature."""
        magnitudes = abs(self.z_matrix[: self.model.variable_count])
        return np.sqrt(1 + (magnitudes * self._hessian_times(magnitudes, of_magnitudes=True)).sum(axis=0))

    @lazy
    def reduced_hessian(self) -> np.ndarray:
        """Z'HZ, in those units."""
        columns = self.z_matrix[: self.model.variable_count] / self.units
        return columns.T @ self._hessian_times(columns)

    def z_columns(self, variables: np.ndarray) -> np.ndarray:
        """For each of these variables or slacks, a unit step in it and the least that keeps the rows."""
        arithmetic = self.arithmetic
        count = self.model.variable_count
        jacobian = self.model.jacobian_with(self._jacobian)
        columns = filled(arithmetic, (len(self.scale), len(variables)))
        for place, variable in enumerate(variables.tolist()):
            step = columns[:, place]
            step[variable] = arithmetic.one
            step += self._projection.solve(0 * step, jacobian.times(step[:count]) - step[count:])[0]
        return columns

    def dependent_rows(self) -> np.ndarray:
        """The mask of the held rows that take part in some dependence, as far as these factors can tell.

        Each projection leaves of a random residual only what the regularisation takes up: all of its part
        in a dependence, and ever less of the rest.
        """
        arithmetic = self.arithmetic
        with arithmetic.active():
            residual = arithmetic.array(np.random.default_rng(0).uniform(1, 2, self.model.row_count))
            gradient = filled(arithmetic, len(self.scale))
            for _ in range(_PROJECTIONS):
                residual = self._projection.solve(gradient, residual)[1] * arithmetic.tolerance(DEPENDENCE)
            return abs(residual) > arithmetic.tolerance(DEPENDENCE / 2)

    @lazy
    def _projection(self) -> KktFactors:
        with self.arithmetic.active():
            return self._factorise(damping=1, has_hessian=False)

    @lazy
    def _damped_factors(self) -> KktFactors:
        """The factors with little more than the least damping that makes H convex on the rows."""
        with self.arithmetic.active():
            damping = self.arithmetic.tolerance(tolerances.FLAT_DAMPING)
            failures = 0
            while not (factors := self._factorise(damping=damping)).is_convex and failures < _MAX_DAMPINGS:
                failures += 1
                damping *= _DAMPING_FACTOR
            too_little = damping / _DAMPING_FACTOR
            for _ in range(_DAMPING_BISECTIONS if failures else 0):
                middle = self.arithmetic.functions.sqrt(too_little * damping)
                if (trial := self._factorise(damping=middle)).is_convex:
                    factors = trial
                    damping = middle
                else:
                    too_little = middle
        return factors

    @lazy
    def _whole_null_space(self) -> np.ndarray | None:
        """Orthonormal steps of x that span the null space; None if they would be too many."""
        held_rows = self.model.row_count - self.basic.sum()
        if len(self.superbasics) - held_rows > _MOST_COLUMNS:
            return None
        random = np.random.default_rng(0)
        columns = np.zeros((self.model.variable_count, 0))
        while columns.shape[1] <= _MOST_COLUMNS:
            block = self._solved(self._projection, self._random_columns(random))
            block -= columns @ (columns.T @ block)
            vectors, singular_values, _ = np.linalg.svd(block, full_matrices=False)
            columns = np.hstack([columns, vectors[:, singular_values > _INDEPENDENT]])
            if (singular_values > _INDEPENDENT).sum() < _BLOCK:
                return columns * self.free[: len(columns), None]
        return None

    def _random_columns(self, random: np.random.Generator) -> np.ndarray:
        return random.standard_normal((self.model.variable_count, _BLOCK))

    def _solved(self, factors: KktFactors, forces: np.ndarray) -> np.ndarray:
        """Solves the KKT equations for each column as a negative gradient. Returns the steps of x."""
        count = self.model.variable_count
        steps = np.zeros_like(forces)
        with self.arithmetic.active():
            zeros = filled(self.arithmetic, self.model.row_count)
            for place, force in enumerate(forces.T):
                self._monitor.check()
                gradient = np.concatenate([self.arithmetic.array(-force), zeros])
                steps[:, place] = DOUBLE.array(factors.solve(gradient, zeros)[0][:count])
        return steps

    def _hessian_times(self, columns: np.ndarray, *, of_magnitudes: bool = False) -> np.ndarray:
        entries = DOUBLE.array(self._hessian)
        hessian = self.model.hessian.with_values(abs(entries) if of_magnitudes else entries, DOUBLE)
        return np.array([hessian.times(column) for column in columns.T]).reshape(columns.shape[::-1]).T

    def _with_slacks(self, columns: np.ndarray) -> np.ndarray:
        """Steps of x, with those of the slacks that follow their rows."""
        count = self.model.variable_count
        jacobian = self.model.jacobian.with_values(DOUBLE.array(self._jacobian), DOUBLE)
        steps = np.zeros((len(self.scale), columns.shape[1]))
        for place, column in enumerate(columns.T):
            steps[:count, place] = column
            steps[count:, place] = jacobian.times(steps[:count, place])
        return np.where(self.free[:, None] & (abs(steps) > _NO_MOVE), steps, 0)


Space = NullSpace | SparseSpace


def space_at(factor_model: Model, iterate: Iterate, free: np.ndarray, monitor: Monitor) -> Space:
    """The factors that suit the iterate: sparse ones if it has an ``active`` mask."""
    kind = NullSpace if iterate.active is None else SparseSpace
    return kind(factor_model, iterate, free, monitor)
