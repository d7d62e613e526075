"""Reads numbers exactly, as rationals, and measures their sizes. Text never passes through a double."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from gmpy2 import get_exp, mpfr, mpq, mpz

Exact: TypeAlias = Any
"""A gmpy2 ``mpq``, or the float ``inf`` or ``-inf`` where a bound is absent."""

ZERO = mpq(0)
ONE = mpq(1)

# Both limits keep one literal's rational, and the time to build it, small.
MAX_LITERAL_LENGTH = 200_000
MAX_EXPONENT = 100_000
# A longer exponent is refused unread, since int() has its own limit on length and its own message.
_MAX_EXPONENT_LENGTH = 20
MOST_RATIONAL_BITS = 2**20
"""A computed number with a larger binary exponent, such as exp(-1e9), is too long as a rational."""
FLOAT_EXPONENT_RANGE = 1000
"""Magnitudes within a factor 2 ** this of 1 convert to floats with no overflow or underflow."""

_DECIMAL = re.compile(r"([+-]?)([0-9]*)(?:\.([0-9]*))?(?:[eEdD]([+-]?[0-9]+))?")
_RATIO = re.compile(r"([+-]?[0-9]+)/([0-9]*[1-9][0-9]*)")
_INFINITY = re.compile(r"([+-]?)inf(?:inity)?", re.IGNORECASE)


def parse_number(text: str) -> Exact:
    """The exact value of a decimal (``1.5e-3``, ``1.0D+3``), a ratio (``1/3``) or ``inf``."""
    if len(text) > MAX_LITERAL_LENGTH:
        raise ValueError(f"a number has {len(text)} characters; the limit is {MAX_LITERAL_LENGTH}")
    text = text.strip()
    match = _DECIMAL.fullmatch(text)
    if match and (match[2] or match[3]):  # There must be a digit before or after the point.
        return _decimal_value(match)
    if match := _RATIO.fullmatch(text):
        return mpq(mpz(match[1].lstrip("+"), 10), mpz(match[2], 10))
    if match := _INFINITY.fullmatch(text):
        return -math.inf if match[1] == "-" else math.inf
    raise ValueError(f"{text[:40]!r} is not a number")


def _decimal_value(match: re.Match[str]) -> Exact:
    """The rational that a match of ``_DECIMAL`` stands for."""
    sign, whole, fraction, exponent = match.groups("")
    if len(exponent) > _MAX_EXPONENT_LENGTH or abs(int(exponent or 0)) > MAX_EXPONENT:
        raise ValueError(f"the exponent of {match.string[:40]!r} is past the limit of {MAX_EXPONENT}")
    significand = mpz(whole + fraction, 10)
    if sign == "-":
        significand = -significand
    power = int(exponent or 0) - len(fraction)
    if power >= 0:
        return mpq(significand * mpz(10) ** power)
    return mpq(significand, mpz(10) ** -power)


def to_exact(value: Any, binary_floats: bool = False) -> Exact:
    """The rational that a user's number stands for.

    A float means its shortest decimal (0.1 is 1/10), since dependent stoichiometric rows stay dependent
    only that way. With ``binary_floats`` it means its binary value. NaN raises ValueError.
    """
    if isinstance(value, mpq):
        return value
    if isinstance(value, str | Decimal):
        return parse_number(str(value))
    if isinstance(value, float | np.floating):
        if binary_floats and np.isfinite(value):
            return mpq(*value.as_integer_ratio())
        return parse_number(str(value))
    if isinstance(value, numbers.Integral | np.bool_):
        return mpq(int(value))
    if isinstance(value, numbers.Rational):
        return mpq(int(value.numerator), int(value.denominator))
    if isinstance(value, mpfr) or hasattr(value, "_mpf_"):
        return binary_value(value)
    if getattr(value, "is_infinite", False) and getattr(value, "is_extended_real", False):
        return float(value)  # SymPy's oo
    raise ValueError(f"{value!r:.60} is not a real number that can be read exactly")


def shortest_decimals(floats: Iterable[float]) -> list[Exact]:
    """``to_exact`` for many finite Python floats."""
    return list(map(mpq, map(repr, floats)))


def binary_value(number: Any) -> Exact:
    """The rational that a number of any arithmetic holds; a float means its binary value."""
    if type(number) is mpq:
        return number
    if number != number:
        raise ValueError("NaN is not a number")
    if number in (math.inf, -math.inf):
        return float(number)
    if isinstance(number, mpfr) or not hasattr(number, "_mpf_"):
        return mpq(number.item() if isinstance(number, np.generic) else number)
    negative, mantissa, exponent, _ = number._mpf_
    return mpq(-mantissa if negative else mantissa) * mpq(2) ** int(exponent)


def is_finite(number: Any) -> bool:
    """False for an infinity or NaN of any arithmetic."""
    return bool(-math.inf < number < math.inf)


def binary_exponent(number: Any) -> int:
    """log2 of a finite, nonzero number's magnitude, to within one, whatever its size."""
    if isinstance(number, float):
        return math.frexp(number)[1]
    if isinstance(number, mpfr):
        return int(get_exp(number))
    if hasattr(number, "_mpf_"):
        _, _, exponent, length = number._mpf_
        return int(exponent + length)
    ratio = number if isinstance(number, mpq) else binary_value(number)
    return int(ratio.numerator.bit_length() - ratio.denominator.bit_length())


def nonzeros(array: np.ndarray) -> np.ndarray:
    """The positions of the nonzeros. ``np.flatnonzero`` would test each Python number twice."""
    return array.astype(bool).nonzero()[0]


def log_sizes(numbers: Any) -> np.ndarray:
    """log2 of each magnitude, as floats: -inf for 0, and inf for an infinity or NaN.

    Error bounds are kept in this form, since it neither overflows nor underflows.
    """
    array = numbers if isinstance(numbers, np.ndarray) else np.fromiter(numbers, object)
    if array.dtype != object:
        with np.errstate(all="ignore"):
            return np.where(array == array, np.log2(abs(array)), np.inf)

    # Convert to floats all at once, which serves for nearly every number.
    sizes = np.full(len(array), -np.inf)
    nonzero = nonzeros(array)
    with np.errstate(all="ignore"):
        try:
            sizes[nonzero] = np.log2(abs(array[nonzero].astype(float)))
        except OverflowError:
            sizes[nonzero] = np.inf

    # Measure one at a time those that a float could not hold.
    fits_float = abs(sizes[nonzero]) < FLOAT_EXPONENT_RANGE
    for k in nonzero[~fits_float].tolist():
        sizes[k] = binary_exponent(array[k]) if is_finite(array[k]) else np.inf
    return sizes


def bits_for(digits: int) -> int:
    """The binary precision that holds this many decimal digits."""
    return math.ceil(digits * math.log2(10)) + 1


def digits_in(bits: int) -> int:
    """The decimal digits that this binary precision holds."""
    return math.floor((bits - 1) * math.log10(2))
