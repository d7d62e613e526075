"""The settings of a solve, validated once."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from quadgrg.model.errors import InputError
from quadgrg.model.result import Progress

DEFAULT_DIGITS = 30
MAX_DIGITS = 100_000
QUAD_BITS = 113

# Digits that returned numbers carry beyond those asked for, so that sums of them keep the digits asked for.
EXTRA_DIGITS_SHOWN = 5


class Precision(StrEnum):
    DOUBLE = "double"
    QUAD = "quad"
    EXACT = "exact"


# A fixed precision asks for no number of digits; with fewer than these its result is called inaccurate.
_DIGITS_EXPECTED = {Precision.DOUBLE: 6, Precision.QUAD: 15, Precision.EXACT: DEFAULT_DIGITS}
_DIGITS_SHOWN = {Precision.DOUBLE: 17, Precision.QUAD: 36, Precision.EXACT: None}


@dataclass(frozen=True, kw_only=True)
class Options:
    digits: int | None = None
    precision: Precision | None = None
    method: str = "auto"
    time_limit: float | None = None
    """Seconds."""
    iteration_limit: int | None = None
    callback: Callable[[Progress], Any] | None = None
    """Called with each Progress. Returning True or raising StopIteration stops the solve."""

    def __post_init__(self) -> None:
        if self.precision is not None:
            if self.precision not in tuple(Precision):
                raise InputError(f"precision must be 'double', 'quad' or 'exact', not {self.precision!r}")
            if self.digits is not None:
                raise InputError("give digits or precision, not both: digits chooses the precision itself")
            object.__setattr__(self, "precision", Precision(self.precision))
        _require_count("digits", self.digits, 1, MAX_DIGITS)
        _require_count("iteration_limit", self.iteration_limit, 0, 10**18)
        if self.time_limit is not None and not (
            isinstance(self.time_limit, numbers.Real) and float(self.time_limit) >= 0
        ):
            raise InputError(f"time_limit must be a number of seconds, not {self.time_limit!r}")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}")

    @property
    def digits_required(self) -> int:
        """The digits that a result needs to be called optimal."""
        return _DIGITS_EXPECTED[self.precision] if self.precision else int(self.digits or DEFAULT_DIGITS)

    @property
    def digits_shown(self) -> int | None:
        """The digits that returned numbers carry; None for exact fractions."""
        return _DIGITS_SHOWN[self.precision] if self.precision else self.digits_required + EXTRA_DIGITS_SHOWN


def _require_count(name: str, value: Any, least: int, most: int) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
