"""Marks the functions that are written once and run either compiled or interpreted.

A kernel is plain Python over records and indexable vectors. It allocates nothing, never divides by zero,
uses no negative index, slice or ``len``, and only compares an infinity. Besides operators it may call
``abs``, ``min``, ``max``, ``range``, ``estimate``, ``square_root`` and other kernels. Integer literals mix
with numbers, but a variable that holds a number starts from a number, such as a record's ``zero``.
Annotations give the compiler its types: a Record class, ``int``, ``bool``, ``float`` or an alias below.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar, cast

import gmpy2

Number: TypeAlias = Annotated[Any, "number"]
"""A scalar of the working arithmetic."""
Vector: TypeAlias = Annotated[Any, "vector"]
"""Numbers, from ``Arithmetic.vector`` or ``Arithmetic.zeros``."""
Indices: TypeAlias = Annotated[Any, "indices"]
"""32-bit integers, from ``Arithmetic.indices``."""
Estimates: TypeAlias = Annotated[Any, "estimates"]
"""Floats that only guide a choice, such as pricing weights, from ``Arithmetic.estimates``."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Squares and sums of squares of estimates must not overflow.
LARGEST_ESTIMATE = 1e100

KERNELS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""The object that callers see -> the plain function."""
ENTRIES: dict[str, Callable[..., Any]] = {}
"""The symbol in the machine code -> the object that callers see."""


class Record:
    """Base of the dataclasses that kernels take. ``Arithmetic.record`` makes one ready for them."""

    machine_code: ClassVar[Any] = None


def kernel(function: Function) -> Function:
    """Marks a kernel that only other kernels call."""
    KERNELS[function] = function
    return function


def entry(function: Function) -> Function:
    """Marks a kernel that ordinary Python calls too. It runs compiled if its first argument, a record, is."""
    symbol = f"{function.__module__}.{function.__name__}".replace(".", "_")

    @functools.wraps(function)
    def dispatch(record: Record, *arguments: Any) -> Any:
        machine_code = record.machine_code
        if machine_code is None:
            return function(record, *arguments)
        return machine_code[symbol](record, *arguments)

    KERNELS[dispatch] = function
    ENTRIES[symbol] = dispatch
    return cast(Function, dispatch)


def estimate(number: Number) -> float:
    """A number as a float of bounded size, for a choice that no digit of the answer depends on."""
    if number > LARGEST_ESTIMATE:
        return LARGEST_ESTIMATE
    return -LARGEST_ESTIMATE if number < -LARGEST_ESTIMATE else float(number)


def square_root(number: Number) -> Number:
    """The root of a non-negative number. Rationals have none, so the linear methods do without it."""
    if isinstance(number, float):
        return math.sqrt(number)
    return gmpy2.sqrt(number) if isinstance(number, gmpy2.mpfr) else number.sqrt()
