"""Turns the numbers in a file into exact values, each distinct spelling once."""

from __future__ import annotations

import re

from quadgrg.arithmetic.exact import Exact, is_finite, parse_number

_DECIMAL_COMMA = re.compile(r"[+-]?[0-9.]*,[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?")


class Literals(dict[str, Exact]):
    """Text -> its value. Equal texts give one object, so they share a code in a CodedMatrix."""

    def __missing__(self, text: str) -> Exact:
        if "," in text and _DECIMAL_COMMA.fullmatch(text.strip()):
            raise ValueError(f"{text[:40]!r} has a comma; write a decimal point and no thousands separator")
        value = self[text] = parse_number(text)
        return value

    def finite(self, text: str) -> Exact:
        value = self[text]
        if isinstance(value, float):
            raise ValueError(f"a coefficient must be finite, not {text}")
        return value


def check_bounds(lower: Exact, upper: Exact) -> None:
    """Raises ValueError for bounds that no value satisfies."""
    if lower > upper:
        raise ValueError(f"the lower bound {brief(lower)} is above the upper bound {brief(upper)}")
    if lower == upper and not is_finite(lower):
        raise ValueError(f"both bounds are {lower}, which no value can reach")


def brief(value: Exact) -> str:
    """A value as a message shows it."""
    from quadgrg.model.numbers import Real

    return str(Real(value, 20)).removesuffix(".0")
