"""The numbers in a Result: mpmath numbers, or fractions, that keep their digits whatever ``mpmath.mp`` says.

Beside one of them a float means what it meant in the problem, so that ``f(result.x)`` is ``result.fun``.
"""

from __future__ import annotations

import functools
import math
import numbers
import operator
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import mpmath
import numpy as np
from mpmath import libmp
from mpmath.ctx_mp_python import mpnumeric

from quadgrg.arithmetic.conversion import bits_carried, mpf_parts
from quadgrg.arithmetic.exact import FLOAT_EXPONENT_RANGE, binary_value, is_finite, to_exact
from quadgrg.model.numpy_protocols import FUNCTIONS, Calculation, KeepsDigits, Numbers
from quadgrg.spelling import checks_keywords

# An irrational function of an exact result gets the digits that a result shows by default.
_IRRATIONAL_DIGITS = 35

# Each thread calculates in an mpmath context of its own, and leaves the global one alone.
_this_thread = threading.local()


class _Calculating(KeepsDigits):
    """A number whose arithmetic runs at its own precision, or at mpmath's if that is higher."""

    @property
    def digits_kept(self) -> int:
        return max(getattr(self, "shown", _IRRATIONAL_DIGITS), mpmath.mp.dps)

    def calculate(self, calculation: Calculation, *operands: Any) -> Any:
        shown = max(number.digits_kept for number in (self, *operands) if isinstance(number, KeepsDigits))
        if not hasattr(_this_thread, "context"):
            _this_thread.context = mpmath.MPContext()
        context = _this_thread.context
        context.prec = bits_carried(shown)
        value = calculation(context, *(self._operand(operand, context) for operand in operands))
        if hasattr(value, "_mpc_"):
            return _restore_complex(value._mpc_, shown, self.binary_floats)
        return _restore(mpf_parts(value, bits_carried(shown)), shown, self.binary_floats)

    def _operand(self, number: Any, context: Any) -> Any:
        if isinstance(number, mpmath.mp.constant):  # Such as mpmath.pi, which has any number of digits.
            return context.make_mpf(number(prec=context.prec)._mpf_)
        if isinstance(number, mpmath.mpf | mpmath.mpc | int):
            return context.convert(number)
        if isinstance(number, complex | np.complexfloating) or hasattr(number, "_mpc_"):
            return context.mpc(self._operand(number.real, context), self._operand(number.imag, context))
        if number != number:
            return context.nan
        return context.make_mpf(mpf_parts(self._meaning(number), context.prec))

    def _meaning(self, number: Any) -> Any:
        """Another number's exact value. A float that equals this number, bit for bit, is this number."""
        is_float = isinstance(number, float | np.floating)
        return to_exact(number, binary_floats=self.binary_floats or (is_float and self == float(number)))


class _Exponent(int):
    """mpmath's ``exp`` is a number's binary exponent, and NumPy calls ``exp()`` on an object: both."""

    number: Real

    def __call__(self) -> Any:
        return self.number.calculate(FUNCTIONS["exp"], self.number)


class Real(_Calculating, mpmath.mpf):
    """An ``mpmath.mpf`` that prints ``shown`` significant digits, as does whatever is calculated from it."""

    shown: int

    def __new__(cls, value: Any = 0, shown: int | None = None, **options: Any) -> Any:
        """Rounds a number of any arithmetic, or an exact value, to what ``shown`` digits need."""
        if shown is None:  # mpmath's own code builds results through the class of an operand.
            return mpmath.mpf(value, **options)
        return _restore(mpf_parts(value, bits_carried(shown)), shown)

    @property
    def exp(self) -> _Exponent:
        exponent = _Exponent(self._mpf_[2])
        exponent.number = self
        return exponent

    def __float__(self) -> float:
        negative, mantissa, exponent, length = self._mpf_
        if not (0 < length < FLOAT_EXPONENT_RANGE and abs(exponent + length) < FLOAT_EXPONENT_RANGE):
            return float(super().__float__())
        # Python rounds an integer to nearest, as mpmath does in ten times the time.
        return math.ldexp(int(-mantissa if negative else mantissa), int(exponent))

    def __round__(self, decimals: int | None = None) -> Any:
        return int(round(binary_value(self))) if decimals is None else self.round(decimals)  # noqa: RUF046

    def __floor__(self) -> int:
        return int(math.floor(binary_value(self)))  # noqa: RUF046

    def __ceil__(self) -> int:
        return int(math.ceil(binary_value(self)))  # noqa: RUF046

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __trunc__(self) -> int:
        return int(self)

    def __str__(self) -> str:
        return str(libmp.to_str(self._mpf_, self.shown))

    def __repr__(self) -> str:
        return f"mpf('{self}')"

    def __format__(self, specification: str) -> str:
        return format(Decimal(str(self)), specification) if specification else str(self)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _restore, (_portable(self._mpf_), self.shown, self.binary_floats)


class Complex(_Calculating, mpmath.mpc):
    """What a Real and a complex number make."""

    shown: int

    @property
    def real(self) -> Real:
        return _restore(self._mpc_[0], self.shown, self.binary_floats)

    @property
    def imag(self) -> Real:
        return _restore(self._mpc_[1], self.shown, self.binary_floats)

    def conjugate(self) -> Any:
        return self.calculate(lambda context, number: number.conjugate(), self)

    def __str__(self) -> str:
        return f"({libmp.mpc_to_str(self._mpc_, self.shown)})"

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _restore_complex, (tuple(map(_portable, self._mpc_)), self.shown, self.binary_floats)


class Ratio(_Calculating, Fraction):
    """A Fraction that stays exact beside a float, and whose irrational functions are Reals."""

    def __format__(self, specification: str) -> str:
        if not specification:
            return str(self)
        try:
            return super().__format__(specification)
        except TypeError:  # Before Python 3.12 a Fraction takes no specification.
            asked = max(map(int, re.findall(r"[0-9]+", specification)), default=0)
            digits = self.digits_kept + asked + int(self).bit_length()
            return format(Real(binary_value(self), digits), specification)

    def alike(self, number: Any) -> Any:
        return _ratio(self._meaning(number), self.binary_floats) if is_finite(number) else number

    def __reduce__(self) -> tuple[Any, ...]:
        return _ratio, (Fraction(self.numerator, self.denominator), self.binary_floats)


# gmpy2 knows a fraction by the name of its class, which ``repr`` shows too.
Ratio.__name__ = "Fraction"


def _is_plain_number(other: Any) -> bool:
    """False for an array, a symbol, or the argument of a function that is being differenced."""
    is_number = isinstance(other, numbers.Number | np.bool_ | mpnumeric)
    return is_number and not hasattr(other, "outranks_constants") and not hasattr(other, "free_symbols")


def _inexact_operator(function: Callable[..., Any], *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: _Calculating, *others: Any) -> Any:
        if not all(map(_is_plain_number, others)):
            return NotImplemented
        operands = (*others, self) if reflected else (self, *others)
        return self.calculate(lambda context, *values: function(*values), *operands)

    return method


def _exact_operator(
    name: str, function: Callable[..., Any], *, reflected: bool = False
) -> Callable[..., Any]:
    inherited = getattr(Fraction, name)
    inexact = _inexact_operator(function, reflected=reflected)

    def method(self: Ratio, *others: Any) -> Any:
        if not all(map(_is_plain_number, others)):
            return NotImplemented
        if others and isinstance(others[0], float | np.floating | np.integer) and is_finite(others[0]):
            others = (_ratio(self._meaning(others[0])),)
        if others and isinstance(others[0], complex | mpnumeric):
            return inexact(self, *others)
        if function is operator.pow and isinstance(others[0], int | Fraction):
            exponent = self if reflected else others[0]
            if exponent.denominator != 1:
                return inexact(self, *others)
            base = others[0] if reflected else self
            return _ratio(Fraction(base) ** int(exponent), self.binary_floats)
        value = inherited(self, *others)
        return _ratio(value, self.binary_floats) if isinstance(value, Fraction) else value

    return method


def _ordering(base: type, name: str) -> Callable[..., Any]:
    """A comparison under which a variable at the bound 0.1 is neither under nor over 0.1."""
    inherited = getattr(base, f"__{name}__")
    test = getattr(operator, name)

    def method(self: Any, other: Any) -> Any:
        # Only the float that is nearest to this number can lie on the other side from its decimal.
        is_near = isinstance(other, float) and is_finite(other) and _nearest_float(self) == other
        if not is_near and not (isinstance(self, Real) and isinstance(other, Fraction) and is_finite(self)):
            return inherited(self, other)
        meaning = self._meaning(other)
        return test(binary_value(self), binary_value(present(meaning, getattr(self, "shown", None))))

    return method


def _nearest_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf


def _floor_divide(a: Any, b: Any) -> Any:
    return a.context.floor(a / b)


def _define_methods() -> None:
    """Adds the operators, and a method for each ufunc, which is what NumPy calls on an object."""
    binary = {name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "pow", "mod")}
    unary = {name: getattr(operator, name) for name in ("neg", "pos", "abs")}
    for name, function in (binary | unary | {"floordiv": _floor_divide}).items():
        for prefix in ("",) if name in unary else ("", "r"):
            method = f"__{prefix}{name}__"
            setattr(_Calculating, method, _inexact_operator(function, reflected=bool(prefix)))
            setattr(Ratio, method, _exact_operator(method, function, reflected=bool(prefix)))
    for name in ("lt", "le", "gt", "ge"):
        setattr(Real, f"__{name}__", _ordering(mpmath.mpf, name))
        setattr(Ratio, f"__{name}__", _ordering(Fraction, name))

    def ufunc_method(self: _Calculating, calculation: Calculation, *others: Any) -> Any:
        return self.calculate(calculation, self, *others)

    for name, calculation in FUNCTIONS.items():
        setattr(_Calculating, name, functools.partialmethod(ufunc_method, calculation))


_define_methods()

ResultNumber: TypeAlias = Real | Any
"""An mpmath number or, with ``precision="exact"``, a Fraction.

With ``| Fraction`` here, mypy would reject ``abs(result.objective - 1) < 1e-9``.
"""

MaybeNone: TypeAlias = Any
"""Stands for None in a field that only some statuses leave empty.

With ``| None`` there, a type checker would reject ``result.x[0]`` even after a test of the status.
"""


def _portable(parts: tuple[Any, ...]) -> tuple[Any, ...]:
    """The parts of an mpf as Python's own integers."""
    return tuple(map(int, parts))


def _restore(parts: tuple[Any, ...], shown: int, binary_floats: bool = False) -> Real:
    """The Real with these parts of an mpf, unrounded. Pickles name this function, so it stays here."""
    negative, mantissa, exponent, length = parts
    number = object.__new__(Real)
    number._mpf_ = (negative, libmp.MPZ(mantissa), exponent, length)
    number.shown = shown
    if binary_floats:
        number.binary_floats = True
    return number


def _restore_complex(parts: tuple[Any, ...], shown: int, binary_floats: bool) -> Complex:
    number = object.__new__(Complex)
    number._mpc_ = tuple(_restore(part, shown)._mpf_ for part in parts)
    number.shown = shown
    number.binary_floats = binary_floats
    return number


def _ratio(value: Any, binary_floats: bool = False) -> Ratio:
    number = Ratio(int(value.numerator), int(value.denominator))
    if binary_floats:
        number.binary_floats = True
    return number


def present(number: Any, shown: int | None) -> Any:
    """A number as a Result holds it: a Real, or a Fraction where ``shown`` is None (exact results)."""
    if shown is not None:
        return Real(number, shown)
    exact = binary_value(number)
    return exact if isinstance(exact, float) else _ratio(exact)  # No fraction is infinite.


def beside_binary_floats(number: Any) -> Any:
    """A result's number, for a problem in which a float meant its binary value."""
    if isinstance(number, Real):
        return _restore(number._mpf_, number.shown, binary_floats=True)
    return _ratio(number, binary_floats=True) if isinstance(number, Fraction) else number


class Values(Numbers):
    """A NumPy array of high-precision numbers that is indexed by name as well as by position."""

    names: Sequence[str] = ()
    _positions: dict[str, int] | None = None

    def __new__(cls, numbers: Iterable[Any], names: Sequence[str]) -> Values:
        values = np.fromiter(numbers, object, len(names)).view(cls)
        values.names = names
        return values

    @classmethod
    def of(cls, numbers: Iterable[Any], names: Sequence[str], shown: int | None) -> Values:
        """Numbers of any arithmetic as Reals of ``shown`` digits, or as Fractions where that is None."""
        # Most entries of a large solution are zero, and share one object.
        zero = present(0, shown)
        return cls((present(number, shown) if number else zero for number in numbers), names)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            # A slice has no names, since they would no longer fit it.
            return self.view(Numbers)[key]
        if self._positions is None:
            self._positions = {name: position for position, name in enumerate(self.names)}
        if key not in self._positions:
            raise KeyError(f"no value is named {key!r}")
        return super().__getitem__(self._positions[key])

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.names:
            return self.view(Numbers).__reduce__()  # type: ignore[return-value]
        return Values, (self.tolist(), self.names)

    @checks_keywords
    def items(self) -> Iterator[tuple[str, ResultNumber]]:
        """Pairs each name with its value.

        Returns
        -------
        iterator of (str, number)
            In the problem's order.

        Examples
        --------
        >>> import quadgrg
        >>> problem = quadgrg.linear_problem([-3, -2], A_ub=[[7, 3], [1, 9]], b_ub=[10, 11])
        >>> dict(quadgrg.solve(problem, precision="exact").x.items())
        {'x0': Fraction(19, 20), 'x1': Fraction(67, 60)}
        """
        return zip(self.names, self.tolist(), strict=True)
