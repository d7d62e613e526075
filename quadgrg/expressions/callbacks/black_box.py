"""A Python function that could not be traced, with derivatives from its author or from differences."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.exact import binary_exponent, is_finite
from quadgrg.arithmetic.interpreted import DOUBLE, MultiplePrecision
from quadgrg.expressions.callbacks.calling import FunctionCaller
from quadgrg.expressions.lazy import lazy

# Relative steps that balance truncation against rounding in double: of a central first difference, and of
# a forward difference of those.
_FLOAT_STEP = 2.0**-17
_FLOAT_SECOND_STEP = 2.0**-15
# Rounded differences are exactly zero over a range around a minimum. A deliberate error must lead out of it.
_SLOPE_EXAGGERATION = 4
# Bits beyond those that a forward difference uses up, for cancellation inside the function.
_GUARD_BITS = 32
# The multiples of the step at which a second-order difference samples: central, forward, then backward.
_STENCILS = ((1, -1), (1, 2), (-1, -2))
# Where the start is outside the domain, the outputs are counted at these distances into the bounds.
_INWARD_DISTANCES = (0, 0.01, 0.5)

multiple_precision = functools.lru_cache(maxsize=64)(MultiplePrecision)


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A vector function that can only be called. It is used like an ``Evaluator``, with dense patterns."""

    name: str
    function: Callable[[np.ndarray], Any]
    size: int
    """The number of outputs."""
    caller: FunctionCaller
    typical: np.ndarray
    """For each variable, the least magnitude that a step in double is taken relative to."""
    jacobian: Callable[[np.ndarray], Any] | None = None
    hessian: Callable[[np.ndarray, np.ndarray], Any] | None = None
    """Takes the point and the outputs' weights. It is used only in double, to choose steps."""
    noise: np.ndarray | None = None
    """Set once the function is known to compute in floats: the rounding error of each output."""
    jacobian_in_double_only: bool = False
    float_step: float = _FLOAT_STEP
    errs_by_noise: bool = False
    """Whether to add to values and differences the errors that ``noise`` allows, to see what those do."""
    obstacle: str = ""
    """The call that kept the function from being traced, its place, and what to write instead."""

    @lazy
    def jacobian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        variable_count = len(self.typical)
        return np.divmod(np.arange(self.size * variable_count), variable_count)

    @lazy
    def hessian_pattern(self) -> tuple[np.ndarray, ...]:
        return np.tril_indices(len(self.typical))

    def at(self, x: np.ndarray, arithmetic: Arithmetic) -> BlackBoxEvaluation:
        return BlackBoxEvaluation(self, x, arithmetic)

    def _call(self, function: Callable[..., Any], x: np.ndarray, arithmetic: Arithmetic, *, size: int) -> Any:
        """The ``size`` outputs of the function or of a derivative. Outside its domain they are all NaN."""
        outputs = self.caller.call(function, x, arithmetic)
        if outputs is None:
            return arithmetic.array([math.nan] * size)
        if len(outputs) != size:
            raise ValueError(f"{self.name} or its derivative returned {len(outputs)} values, not {size}")
        return outputs

    def count_outputs(self, x: np.ndarray) -> int:
        """The number of outputs, from a call at x or, if it is undefined there, further inside the bounds."""
        lower, upper = self.caller.float_bounds
        farther_bound = np.where(upper - x >= x - lower, upper, lower)
        inward = np.clip(farther_bound - x, -1, 1)
        for distance in _INWARD_DISTANCES:
            outputs = self.caller.call(self.function, x + distance * inward, DOUBLE)
            if outputs is not None:
                return len(outputs)
        raise ValueError(f"{self.name} is undefined at the start and near it; give a start inside its domain")

    def values(self, x: np.ndarray, arithmetic: Arithmetic) -> np.ndarray:
        values = self._call(self.function, x, arithmetic, size=self.size)
        return values + self._errors[:, -1] if self.errs_by_noise else values

    @lazy
    def _errors(self) -> np.ndarray:
        """For each output, an error in each difference and last in its value, of about the noise's size."""
        shape = (self.size, len(self.typical) + 1)
        if self.noise is None:
            return np.zeros(shape)
        # Unequal, and of both signs, so that they do not cancel in any direction that matters.
        random = np.random.default_rng(0)
        return self.noise[:, None] * random.uniform(0.5, 1, shape) * random.choice([-1, 1], shape)

    def jacobian_matrix(self, x: np.ndarray, arithmetic: Arithmetic) -> np.ndarray:
        """The Jacobian, to the arithmetic's precision unless it comes from differences in double."""
        in_double = arithmetic.bits == DOUBLE.bits
        if self.jacobian and (in_double or not self.jacobian_in_double_only):
            entries = self._call(self.jacobian, x, arithmetic, size=self.size * len(x))
            return entries.reshape(self.size, len(x))
        if in_double:
            return self._central_differences(x)
        return self._raised_differences(x, arithmetic)

    def hessian_matrix(self, x: np.ndarray, weights: np.ndarray, arithmetic: Arithmetic) -> np.ndarray:
        """The Hessian of weights @ outputs, to about half the arithmetic's digits."""
        in_double = arithmetic.bits == DOUBLE.bits
        hessian = self.hessian
        if in_double and hessian:
            entries = self._call(lambda point: hessian(point, weights), x, DOUBLE, size=len(x) ** 2)
            return entries.reshape(len(x), len(x))
        if in_double:
            steps = _FLOAT_SECOND_STEP * np.maximum(abs(x), self.typical)
        else:
            magnitudes = _magnitudes(x, arithmetic, least=arithmetic.tolerance(1 / 4))
            steps = arithmetic.tolerance(1 / 2) * magnitudes

        def gradient(point: np.ndarray) -> np.ndarray:
            return weights @ self.jacobian_matrix(point, arithmetic)

        matrix = self._one_sided_differences(gradient, x, steps, arithmetic)
        return (matrix + matrix.T) / 2

    def _raised_differences(self, x: np.ndarray, arithmetic: Arithmetic) -> np.ndarray:
        """The Jacobian from forward differences at a raised precision.

        A step of epsilon has no visible truncation error, and the extra bits make up for the cancellation.
        """
        bits = arithmetic.bits or 0
        steps = arithmetic.epsilon * _magnitudes(x, arithmetic, least=arithmetic.epsilon)
        cancelled_bits = max(bits, -binary_exponent(steps.min()))
        # Rounded up to a multiple of the guard, so that only a few precisions are ever made.
        raised = multiple_precision(bits + _GUARD_BITS * (2 + cancelled_bits // _GUARD_BITS))
        with raised.active():
            # The steps are converted too: an mpmath step would round each sum to its own precision.
            matrix = self._one_sided_differences(
                lambda point: self.values(point, raised), raised.array(x), raised.array(steps), raised
            )
        # One library cannot read the other's NaN, but both read a float's.
        entries = (entry if entry == entry else math.nan for entry in matrix.ravel())
        return arithmetic.array(entries).reshape(matrix.shape)

    def _one_sided_differences(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        x: np.ndarray,
        steps: np.ndarray,
        arithmetic: Arithmetic,
    ) -> np.ndarray:
        """A function's Jacobian from one step for each variable. A fixed variable gets zeros."""
        lower = arithmetic.array(self.caller.lower)
        upper = arithmetic.array(self.caller.upper)
        x = np.minimum(np.maximum(x, lower), upper)
        at_x = function(x)
        matrix = np.full((len(at_x), len(x)), arithmetic.zero, arithmetic.dtype)
        for index, step in enumerate(steps):
            forward = min(step, upper[index] - x[index])
            backward = -min(step, x[index] - lower[index])
            # The longer step goes first. The other is for when that one leaves the function's domain.
            for signed_step in sorted(filter(None, (forward, backward)), key=abs, reverse=True):
                moved = _moved(x, index, signed_step)
                matrix[:, index] = (function(moved) - at_x) / (moved[index] - x[index])
                if all(map(is_finite, matrix[:, index])):
                    break
        return matrix

    def _central_differences(self, x: np.ndarray) -> np.ndarray:
        """The Jacobian from second-order differences in double; one-sided at a bound or the domain's edge."""
        lower, upper = self.caller.float_bounds
        # With a quarter of the range as the step, two steps fit on one side at least.
        steps = np.minimum(self.float_step * np.maximum(abs(x), self.typical), (upper - lower) / 4)
        matrix = np.zeros((self.size, len(x)))
        at_x = self.values(x, DOUBLE)
        for index in np.flatnonzero(steps).tolist():
            step = (x[index] + steps[index]) - x[index]  # The step that the rounded sum really takes.
            for near, far in _STENCILS:
                if not all(lower[index] <= x[index] + k * step <= upper[index] for k in (near, far)):
                    continue
                near_change = (self.values(_moved(x, index, near * step), DOUBLE) - at_x) / near
                far_change = (self.values(_moved(x, index, far * step), DOUBLE) - at_x) / far
                # The slope at x of the parabola through the three points.
                matrix[:, index] = (far * near_change - near * far_change) / ((far - near) * step)
                if np.isfinite(matrix[:, index]).all():
                    break
            if self.errs_by_noise:
                matrix[:, index] += _SLOPE_EXAGGERATION * self._errors[:, index] / step
        return matrix


def _moved(x: np.ndarray, index: int, step: Any) -> np.ndarray:
    moved = x.copy()
    moved[index] += step
    return moved


def _magnitudes(x: np.ndarray, arithmetic: Arithmetic, *, least: Any) -> np.ndarray:
    """The size that each variable's step is relative to: its magnitude, ``least`` at least, or 1 at zero."""
    return arithmetic.array(max(abs(value), least) if value else 1 for value in x)


class BlackBoxEvaluation:
    """A black box at one point, with the members of a ``TapeEvaluation``."""

    def __init__(self, box: BlackBox, x: np.ndarray, arithmetic: Arithmetic) -> None:
        self._box = box
        self._arithmetic = arithmetic
        # A function that computes in floats is called in double, whatever the caller's arithmetic.
        self._inner = arithmetic if box.noise is None else DOUBLE
        self._x = self._inner.array(x)
        self.values = arithmetic.array(box.values(self._x, self._inner))

    @lazy
    def jacobian(self) -> np.ndarray:
        """The first derivatives, in the order of ``jacobian_pattern``."""
        return self._arithmetic.array(self._box.jacobian_matrix(self._x, self._inner).ravel())

    def hessian(self, weights: np.ndarray) -> np.ndarray:
        """The second derivatives of weights @ values, in the order of ``hessian_pattern``."""
        pattern = self._box.hessian_pattern
        if not weights.any():
            return self._arithmetic.array(np.zeros(len(pattern[0])))
        matrix = self._box.hessian_matrix(self._x, self._inner.array(weights), self._inner)
        return self._arithmetic.array(matrix[pattern])

    def sensitivity(self, weights: np.ndarray) -> Any:
        """Times epsilon, an estimate of the rounding error in weights @ values."""
        noise = 0 if self._box.noise is None else self._box.noise / DOUBLE.epsilon
        return abs(weights) @ (abs(self.values) + noise)

    def terms_of(self, outputs: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        """Only the chosen outputs themselves, since the function's steps and constants cannot be seen."""
        return self.values[outputs], []

    def switches(self) -> np.ndarray:
        """A single zero: the function's branches cannot be seen, so any point may be where two meet."""
        return self._arithmetic.array([0])
