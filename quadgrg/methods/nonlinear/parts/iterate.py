"""What the methods see of a problem:  minimise f(x)  with  c(x) - s = 0  and bounds on x and the slacks s."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from quadgrg.arithmetic.arrays import filled, finite, largest, minus
from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.exact import is_finite
from quadgrg.arithmetic.kernels import Number
from quadgrg.expressions.lazy import lazy
from quadgrg.linalg.ldl.kkt import KktPattern
from quadgrg.linalg.products import SparseMatrix
from quadgrg.methods.basis.workspace import Termination

# Far past any real model, and far enough from overflow that products of a few such numbers survive.
_DIVERGED = 10**50
# A residual is measured against its row's scale plus 1 / this of the row's value, whose rounding it holds.
_ROW_VALUE_SHARE = 1000

Bounds = tuple[np.ndarray, np.ndarray]
"""Lower and upper bounds, of x and then of s."""


class Model(ABC):
    """A problem in one arithmetic. Use it, and all that comes from it, inside ``arithmetic.active()``."""

    arithmetic: Arithmetic
    lower: np.ndarray
    upper: np.ndarray
    """The bounds of x and then of s."""
    jacobian: SparseMatrix
    hessian: SparseMatrix
    """The sparsity patterns. The Hessian's has both triangles."""
    nonlinear_rows: np.ndarray
    curved: np.ndarray
    """Masks of the rows that are not linear, and of the variables that some function is not linear in."""
    typical: np.ndarray
    """For each variable, the magnitude under which changes count as absolute rather than relative."""

    @abstractmethod
    def at(self, x: np.ndarray) -> Evaluation:
        """Evaluates the functions at an x that is within its bounds."""

    @lazy
    def variable_count(self) -> int:
        return self.jacobian.shape[1]

    @lazy
    def row_count(self) -> int:
        return self.jacobian.shape[0]

    @property
    def is_slack(self) -> np.ndarray:
        """The mask of s among x and s."""
        return np.arange(len(self.lower)) >= self.variable_count

    @lazy
    def kkt_pattern(self) -> KktPattern:
        """The analysis that all the sparse factorisations of Newton's equations share."""
        return KktPattern(self.jacobian, self.hessian, self.arithmetic)

    def jacobian_with(self, entries: np.ndarray) -> SparseMatrix:
        """The matrix that has these entries in the Jacobian's pattern."""
        return self.jacobian.with_values(entries, self.arithmetic)

    def variables_in(self, rows: np.ndarray) -> np.ndarray:
        """The mask of the variables that occur in the rows of this mask."""
        return np.bincount(self.jacobian.columns[rows[self.jacobian.rows]], minlength=self.variable_count) > 0

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Returns x, or x and s, moved within the bounds."""
        count = len(values)
        return np.minimum(np.maximum(values, self.lower[:count]), self.upper[:count])

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """The magnitude against which a change of each variable is measured."""
        return np.maximum(abs(x), self.typical)

    def is_interior(self, values: np.ndarray) -> np.ndarray:
        """The mask of the variables and slacks that are strictly between their bounds."""
        return (self.lower < values) & (values < self.upper)

    def bounds_without_nonlinear_rows(self) -> Bounds:
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[self.variable_count :][self.nonlinear_rows] = -self.arithmetic.infinity
        upper[self.variable_count :][self.nonlinear_rows] = self.arithmetic.infinity
        return lower, upper

    def iterate_at(self, point: Evaluation, basic: np.ndarray | None = None) -> Iterate:
        """The iterate with y = 0, and each slack as near its row's value as its bounds allow.

        By default the slacks are basic.
        """
        if basic is None:
            basic = self.is_slack
        values = self.clip(np.concatenate([point.x, point.activity]))
        return Iterate(point, values, basic, y=filled(self.arithmetic, self.row_count))


class Evaluation(ABC):
    """The functions at one x. Derivatives are computed when they are first used."""

    model: Model
    x: np.ndarray
    objective: Number
    activity: np.ndarray
    """c(x)."""

    @property
    @abstractmethod
    def gradient(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def jacobian(self) -> np.ndarray:
        """The Jacobian's entries, in the model's pattern."""

    @abstractmethod
    def hessian(self, weight: Number, y: np.ndarray) -> np.ndarray:
        """The second derivatives of  weight f - y'c,  in the model's pattern."""

    @abstractmethod
    def noise(self, weight: Number, y: np.ndarray) -> Number:
        """An estimate of the rounding error in  weight f - y'c."""

    @lazy
    def has_values(self) -> bool:
        """Whether f and c are finite."""
        return is_finite(self.objective) and bool(finite(self.activity).all())

    @lazy
    def is_defined(self) -> bool:
        """Whether the values and the first derivatives are all finite."""
        return self.has_values and bool(finite(self.gradient).all() and finite(self.jacobian).all())

    @lazy
    def violation(self) -> Number:
        """The largest violation of a row."""
        model = self.model
        with model.arithmetic.active():
            return largest(self.violations)

    @lazy
    def violations(self) -> np.ndarray:
        """Each row's value, less the nearest one that its bounds allow."""
        lower = self.model.lower[self.model.variable_count :]
        upper = self.model.upper[self.model.variable_count :]
        return minus(self.activity, np.minimum(np.maximum(self.activity, lower), upper))

    def reduced_costs(self, y: np.ndarray) -> np.ndarray:
        """z = g - [J -I]'y, for x and s."""
        of_variables = minus(self.gradient, self.model.jacobian_with(self.jacobian).transposed_times(y))
        return np.concatenate([of_variables, y])


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point with its slacks, its basis and its multipliers."""

    point: Evaluation
    values: np.ndarray
    """x and then s, within their bounds."""
    basic: np.ndarray
    """A mask; the other variables are superbasic where they are strictly between their bounds."""
    y: np.ndarray
    active: np.ndarray | None = None
    """The mask of the values that are held at a bound, from a method that finds those without a basis.

    It overrules the basis: dependent rows may all be held, and share their multipliers.
    """

    @property
    def slacks(self) -> np.ndarray:
        return self.values[len(self.point.x) :]

    @property
    def free(self) -> np.ndarray:
        """The mask of the basic and superbasic variables."""
        if self.active is not None:
            return ~self.active
        return self.basic | self.point.model.is_interior(self.values)

    @lazy
    def residual(self) -> np.ndarray:
        """c(x) - s."""
        return minus(self.point.activity, self.slacks)

    @lazy
    def reduced_costs(self) -> np.ndarray:
        return self.point.reduced_costs(self.y)

    def scaled_residual(self, row_scale: np.ndarray) -> Number:
        """The largest residual, each in its own unit."""
        return largest(self.residual / residual_units(self.slacks, row_scale))

    def merit(self, y: np.ndarray) -> Number:
        """The Lagrangian: the objective, less the first-order effect of what is left of the residual."""
        return self.point.objective - (y * self.residual).sum()

    def has_diverged_from(self, start: Iterate) -> bool:
        """Whether x has grown, or the objective has fallen, so far that the problem may be unbounded."""
        if largest(self.point.x) > _DIVERGED * (1 + largest(start.point.x)):
            return True
        return bool(self.point.objective < -(_DIVERGED**2) * (1 + abs(start.point.objective)))

    def moved_to(self, model: Model) -> Iterate:
        """The same iterate in another model or arithmetic. What was at a bound stays at it."""
        old = self.point.model
        converted = model.arithmetic.array(self.values)
        values = np.where(self.values == old.upper, model.upper, converted)
        values = np.where(self.values == old.lower, model.lower, values)
        # A bound may be infinite in the new model, where it is dropped or beyond the arithmetic's range.
        values = model.clip(np.where(finite(values), values, converted))
        point = model.at(values[: model.variable_count])
        return Iterate(point, values, self.basic, y=model.arithmetic.array(self.y), active=self.active)


def residual_units(slacks: np.ndarray, row_scale: np.ndarray) -> np.ndarray:
    """The magnitude against which each row's residual is measured."""
    return row_scale + abs(slacks) / _ROW_VALUE_SHARE


Ending = tuple[Termination, Iterate]
"""How a method ended, and where. FAILED means that it stalled, and INFEASIBLE holds only locally."""

Observer = Callable[[Iterate, Number | None], None]
"""Called before each iteration, with the size of the reduced gradient or None. It may raise to stop."""
