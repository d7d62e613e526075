"""What an algorithm may ask of an arithmetic, with the storage that interpreted kernels use."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
from gmpy2 import mpq

from quadgrg.arithmetic.exact import log_sizes
from quadgrg.arithmetic.kernels import Estimates, Indices, Number, Record, Vector

AnyRecord = TypeVar("AnyRecord", bound=Record)


def look_up(table: np.ndarray, codes: np.ndarray | None) -> np.ndarray:
    """table[codes], or the whole table if there are no codes."""
    return table if codes is None else table[codes]


class Arithmetic(ABC):
    """A number type. Compute with its numbers only inside ``with arithmetic.active():``.

    A *vector* is what kernels index. An *array* is a NumPy array of ``dtype``, for whole-vector work.
    """

    name: str
    bits: int | None
    """Bits of the significand; None where nothing is rounded."""
    functions: Any
    """A namespace with ``sqrt``, ``exp``, ``log`` and the like for these numbers."""
    dtype: Any = object
    smallest_exponent = -math.inf
    """log2 of the least magnitude that keeps its full precision."""
    compiled_integers: Arithmetic | None = None
    """If set, the arithmetic whose integer kernels form long sums of products of these numbers."""

    def __init__(self) -> None:
        self._tolerances: dict[float, Number] = {}
        self.zero = self.number(0)
        self.one = self.number(1)
        self.infinity = self.number(float("inf"))
        self.epsilon = self.tolerance(1)

    def __repr__(self) -> str:
        return f"<{self.name}>"

    @abstractmethod
    def number(self, value: Any) -> Number:
        """An exact value, or a number of any arithmetic, rounded to this one."""

    def active(self) -> AbstractContextManager[Any]:
        """Sets this thread's precision for the numbers' operators, and restores it afterwards."""
        return nullcontext()

    def has_underflowed(self) -> bool:
        """Whether it is known that some result within this ``active()`` block was too small to be held."""
        return False

    def ratio(self, numerator: int, denominator: int) -> Number:
        """A constant of an algorithm, without the rounding that a float literal would bring."""
        return self.number(mpq(numerator, denominator))

    def tolerance(self, power: float) -> Number:
        """The power of two nearest to epsilon ** power; zero in an exact arithmetic."""
        if self.bits is None:
            return self.number(0)
        if power not in self._tolerances:
            self._tolerances[power] = self.number(mpq(1, 2 ** round((self.bits - 1) * power)))
        return self._tolerances[power]

    def array(self, values: Iterable[Any]) -> np.ndarray:
        """A new array of the values, each rounded to this arithmetic. A vector is accepted too."""
        return np.fromiter(map(self.number, values), self.dtype)

    def operands(self, array: np.ndarray) -> np.ndarray:
        """An array of another arithmetic, in a form that this one's operators take. It may not be a copy."""
        return self.array(array)

    def scale(self, array: np.ndarray, exponents: np.ndarray) -> np.ndarray:
        """array * 2 ** exponents, which is exact."""
        # Few exponents are distinct, so each power of two is made once.
        distinct, codes = np.unique(exponents, return_inverse=True)
        with self.active():
            powers = self.array(mpq(2) ** int(exponent) for exponent in distinct)
            return array * powers[codes]

    def log_sizes(self, values: Any) -> np.ndarray:
        """log2 of each magnitude in one of this arithmetic's vectors, as ``exact.log_sizes`` defines it."""
        return log_sizes(values)

    def floats(self, values: Any) -> np.ndarray:
        """One of this arithmetic's vectors, rounded to floats."""
        return np.fromiter(map(float, values), float, len(values))

    def vector(self, values: Iterable[Any]) -> Vector:
        """A new vector of the values, each rounded to this arithmetic."""
        return [self.number(value) for value in values]

    def gather(self, table: Iterable[Any], codes: np.ndarray | None, exponents: np.ndarray) -> Vector:
        """The vector table[codes] * 2 ** exponents, or table * 2 ** exponents if there are no codes."""
        values = look_up(self.array(table), codes)
        return self.scale(values, exponents).tolist()

    def taken(self, vector: Vector, places: np.ndarray) -> Vector:
        """A new vector of the entries at these places."""
        return [vector[place] for place in places.tolist()]

    def zeros(self, size: int) -> Vector:
        """A new vector of zeros."""
        return [self.zero] * size

    def space(self, size: int) -> Vector:
        """A new vector whose entries must be written before they are read."""
        return self.zeros(size)

    def indices(self, values: Any) -> Indices:
        """A new vector of the integers in a sequence or array."""
        return np.asarray(values, dtype=np.int64).tolist()

    def index_space(self, size: int) -> Indices:
        """A new vector of integers, all zero."""
        return [0] * size

    def estimates(self, size: int, value: float = 0.0) -> Estimates:
        """A new vector of floats, whatever the arithmetic, all equal to ``value``."""
        return [value] * size

    def record(self, record: AnyRecord) -> AnyRecord:
        """The record in the form that this arithmetic's kernels take. Its fields stay assignable."""
        return record
