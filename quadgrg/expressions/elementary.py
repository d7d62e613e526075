"""Elementary functions on whole arrays of any arithmetic. Outside its domain a function gives NaN."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from gmpy2 import mpq

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.expressions.graph import HALF, rational_power

NUMPY_NAMES = {
    name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
}
_OPERATORS = {"divide": operator.truediv, "power": operator.pow}

# Function -> its one rational argument with a rational value, and that value.
_RATIONAL_POINTS = {
    **dict.fromkeys(
        ("sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "expm1", "log1p", "erf"), (0, 0)
    ),
    **dict.fromkeys(("exp", "cos", "cosh", "erfc"), (0, 1)),
    **dict.fromkeys(("log", "acos", "acosh"), (1, 0)),
}


def rational_value(name: str, *arguments: Any) -> Any:
    """A function's value at rationals; NaN where that is not rational."""
    if not all(isinstance(argument, mpq) for argument in arguments):
        return math.nan
    if name == "divide":
        return arguments[0] / arguments[1]
    if name in ("floor", "ceil"):
        return mpq(getattr(math, name)(arguments[0]))
    if name in ("power", "sqrt"):
        value = rational_power(arguments[0], arguments[1] if name == "power" else HALF)
        return math.nan if value is None else value
    argument, value = _RATIONAL_POINTS.get(name, (None, 0))
    return mpq(value) if arguments[0] == argument else math.nan


class Elementary:
    """``sqrt``, ``exp``, ``divide``, ``power`` and the rest as attributes, each taking and giving arrays."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        self.zero, self.one = arithmetic.zero, arithmetic.one

    def __getattr__(self, name: str) -> Callable[..., np.ndarray]:
        if name.startswith("_"):
            raise AttributeError(name)
        function = self._build(name)
        setattr(self, name, function)
        return function

    def choose(self, condition: np.ndarray, if_true: Any, if_false: Any) -> np.ndarray:
        dtype = self.arithmetic.dtype
        return np.where(condition, np.asarray(if_true, dtype), np.asarray(if_false, dtype))

    def indicator(self, condition: np.ndarray) -> np.ndarray:
        return self.choose(condition, self.one, self.zero)

    def inverse(self, array: np.ndarray) -> np.ndarray:
        return self.divide(np.full(len(array), self.one, self.arithmetic.dtype), array)

    def pi(self, like: np.ndarray) -> np.ndarray:
        return 4 * self.atan(np.full(len(like), self.one, self.arithmetic.dtype))

    def _build(self, name: str) -> Callable[..., np.ndarray]:
        dtype, functions = self.arithmetic.dtype, self.arithmetic.functions
        if dtype is not object and (ufunc := getattr(np, NUMPY_NAMES.get(name, name), None)):
            return ufunc
        if functions is None:
            return _elementwise(lambda *arguments: rational_value(name, *arguments), dtype)
        return _elementwise(_OPERATORS.get(name) or getattr(functions, name), dtype)


def _elementwise(function: Callable[..., Any], dtype: Any) -> Callable[..., np.ndarray]:
    def guarded(*arguments: Any) -> Any:
        try:
            value = function(*arguments)
        except (ArithmeticError, ValueError):
            return math.nan
        return math.nan if hasattr(value, "_mpc_") and hasattr(value, "ae") else value  # mpmath went complex

    return lambda *arrays: np.fromiter(map(guarded, *arrays), dtype, len(arrays[0]))
