"""The arithmetics whose kernels run as ordinary Python: float, gmpy2, mpmath and rationals."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager
from itertools import repeat
from typing import Any

import gmpy2
import mpmath
import numpy as np
from gmpy2 import mpfr, mpq, mpz

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.exact import binary_value
from quadgrg.arithmetic.kernels import Number, Vector

# Adding zero to one of these rounds it just as the constructor does, in a tenth of the time.
_ADDENDS = frozenset({mpfr, mpq, mpz, int, float})
_ZERO = mpfr(0)


def as_c_ints(exponents: np.ndarray) -> np.ndarray:
    """Exponents for ``np.ldexp``, which on Windows before NumPy 2 takes no 64-bit integers."""
    return np.asarray(exponents, dtype=np.intc)


class Float64(Arithmetic):
    """IEEE double precision, as Python floats."""

    name = "float64"
    bits = 53
    functions = math
    dtype = np.float64
    smallest_exponent = -1022

    def number(self, value: Any) -> Number:
        try:
            return float(value)
        except OverflowError:  # A huge integer or rational raises, where a float would become infinite.
            return math.inf if value > 0 else -math.inf

    def active(self) -> AbstractContextManager[Any]:
        # Overflow and NaN are found from the values; NumPy's warnings would only be noise.
        return np.errstate(all="ignore")

    def array(self, values: Iterable[Any]) -> np.ndarray:
        numbers = values if isinstance(values, np.ndarray) else list(values)
        try:
            return np.array(numbers, dtype=np.float64)
        except OverflowError:
            return super().array(numbers)

    def vector(self, values: Iterable[Any]) -> Vector:
        return self.array(values).tolist()

    def scale(self, array: np.ndarray, exponents: np.ndarray) -> np.ndarray:
        with self.active():
            return np.ldexp(array, as_c_ints(exponents))


class MultiplePrecision(Arithmetic):
    """MPFR numbers of any precision, through gmpy2."""

    functions = gmpy2
    bits: int

    def __init__(self, bits: int, name: str = "") -> None:
        self.name = name or f"{bits}-bit"
        self.bits = bits
        self._context = gmpy2.context(precision=bits)
        super().__init__()

    def number(self, value: Any) -> Number:
        if type(value) in _ADDENDS:
            return self._context.add(value, _ZERO)
        try:
            return mpfr(value, self.bits, self._context)
        except TypeError:  # gmpy2 does not know the type; it may be one of mpmath's.
            return mpfr(binary_value(value) if value == value else math.nan, self.bits, self._context)

    def active(self) -> AbstractContextManager[Any]:
        return gmpy2.context(precision=self.bits)

    def has_underflowed(self) -> bool:
        return bool(gmpy2.get_context().underflow)

    def operands(self, array: np.ndarray) -> np.ndarray:
        # gmpy2's operators take floats, and MPFR numbers of any precision, as they are.
        if array.dtype != object or set(map(type, array.tolist())) == {mpfr}:
            return array
        return self.array(array)

    def array(self, values: Iterable[Any]) -> np.ndarray:
        numbers = values.tolist() if isinstance(values, np.ndarray) else list(values)
        if not _ADDENDS.issuperset(map(type, numbers)):
            return super().array(numbers)
        return np.fromiter(map(self._context.add, numbers, repeat(_ZERO)), object, len(numbers))


class Mpmath(Arithmetic):
    """mpmath numbers in a context of their own, so that ``mpmath.mp`` plays no part."""

    bits: int

    def __init__(self, bits: int) -> None:
        self.name = f"{bits}-bit mpmath"
        self.bits = bits
        self.functions = mpmath.MPContext()
        self.functions.prec = bits
        super().__init__()

    def number(self, value: Any) -> Number:
        if isinstance(value, int | float | self.functions.mpf):
            return self.functions.mpf(value)
        ratio = binary_value(value) if value == value else math.nan
        if isinstance(ratio, float):  # An infinity or NaN.
            return self.functions.mpf(ratio)
        return self.functions.fdiv(int(ratio.numerator), int(ratio.denominator))


class Rational(Arithmetic):
    """Exact fractions. Every tolerance is zero, and the infinities are floats that are only compared."""

    name = "rational"
    bits = None
    functions = None

    def number(self, value: Any) -> Number:
        return value if isinstance(value, mpq) else binary_value(value)


DOUBLE = Float64()
RATIONAL = Rational()
