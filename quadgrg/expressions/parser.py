"""Reads a formula in Python's syntax, as SymPy prints it, into the graph. Nothing is ever executed."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from gmpy2 import mpq

from quadgrg.arithmetic.exact import parse_number
from quadgrg.expressions import graph, operators
from quadgrg.expressions.graph import Term

MAX_DEPTH = 1000
"""Open brackets and operators that wait for their right side."""

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|\w+(?:\s*\()?|\*\*|\S")
_CONSTANTS = {"pi": operators.PI, "E": operators.E}
_MANY = 10**9


class _Function(NamedTuple):
    build: Callable[..., Term]
    least: int = 1
    most: int = 1


def _logarithm(term: Term, base: Term = None) -> Term:
    return operators.apply("log", term) if base is None else operators.logarithm(term, base)


_FUNCTIONS = {
    **{
        name: _Function(functools.partial(operators.apply, name))
        for name, operator in operators.OPERATORS.items()
        if len(operator.slopes) == 1 and name != "square"
    },
    "": _Function(lambda term: term),
    "log": _Function(_logarithm, 1, 2),
    "log10": _Function(lambda term: operators.logarithm(term, mpq(10))),
    "log2": _Function(lambda term: operators.logarithm(term, mpq(2))),
    "ceiling": _Function(functools.partial(operators.apply, "ceil")),
    "sign": _Function(operators.sign),
    "atan2": _Function(functools.partial(operators.apply, "atan2"), 2, 2),
    "pow": _Function(graph.power, 2, 2),
    "rational": _Function(graph.divide, 2, 2),
    "min": _Function(lambda *terms: operators.extreme("min", list(terms)), 1, _MANY),
    "max": _Function(lambda *terms: operators.extreme("max", list(terms)), 1, _MANY),
}

# Operator -> how tightly it holds its right side, how tightly its left, and what it builds.
_BINARY = {
    "+": (1, 1, graph.add),
    "-": (1, 1, graph.subtract),
    "*": (2, 2, graph.multiply),
    "/": (2, 2, graph.divide),
    "**": (4, 5, graph.power),
}
_BRACKET, _SIGN = 0, 3


def parse_formula(text: str, symbols: Mapping[str, int]) -> Term:
    """An ``mpq`` where the text is a rational constant, else an ``Expression``.

    ``symbols`` maps each name to its variable's index. ValueError gives the place and cause of a fault.
    """
    parser, count = _Parser(symbols), 0
    try:
        for token in _TOKEN.findall(text):
            parser.take(token)
            count += 1
        return parser.finish()
    except ValueError as error:
        match = next(itertools.islice(_TOKEN.finditer(text), count, None), None)
        place = f"character {match.start() + 1}" if match else "the end"
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise ValueError(f"{error}, at {place} of {shown!r}") from None


class _Parser:
    """Operator precedence with explicit stacks."""

    def __init__(self, symbols: Mapping[str, int]) -> None:
        self._symbols = symbols
        self._terms: list[Term] = []
        self._waiting: list[tuple] = []
        self._after_term = False

    def take(self, token: str) -> None:
        if self._after_term:
            self._take_operator(token)
        else:
            self._take_term(token)
        if len(self._waiting) > MAX_DEPTH:
            raise ValueError(f"the nesting is deeper than the limit of {MAX_DEPTH}")

    def finish(self) -> Term:
        if not self._after_term:
            raise ValueError("a number or a name is missing")
        self._reduce(1)
        if self._waiting:
            raise ValueError("a bracket is not closed")
        return self._terms[0]

    def _take_term(self, token: str) -> None:
        if token[-1] == "(":
            name = token[:-1].strip()
            if name.lower() not in _FUNCTIONS:
                raise ValueError(f"{name[:40]!r} is not a known function")
            self._waiting.append((_BRACKET, name, len(self._terms)))
        elif token == "-":
            self._waiting.append((_SIGN, graph.negate))
        elif token != "+":
            self._terms.append(self._atom(token))
            self._after_term = True

    def _atom(self, token: str) -> Term:
        if token in self._symbols:
            return graph.variable(self._symbols[token])
        if token[0] in "0123456789.":
            return parse_number(token)
        if token in _CONSTANTS:
            return _CONSTANTS[token]
        if token[0].isalpha() or token[0] == "_":
            known = ", ".join(itertools.islice(self._symbols, 5)) or "none"
            raise ValueError(f"{token[:40]!r} is not a known name (known: {known})")
        raise ValueError(f"a number or a name is missing before {token[:40]!r}")

    def _take_operator(self, token: str) -> None:
        if token in _BINARY:
            right, left, build = _BINARY[token]
            self._reduce(left)
            self._waiting.append((right, build))
            self._after_term = False
        elif token in (")", ","):
            self._reduce(1)
            if not self._waiting:
                raise ValueError(f"{token!r} is outside any bracket")
            self._after_term = token == ")"
            if self._after_term:
                self._call(*self._waiting.pop()[1:])
        else:
            hint = " (a power is written **)" if token == "^" else ""
            raise ValueError(f"an operator is missing before {token[:40]!r}{hint}")

    def _reduce(self, strength: int) -> None:
        terms, waiting = self._terms, self._waiting
        while waiting and waiting[-1][0] >= strength:
            held, build = waiting.pop()
            last = terms.pop()
            terms.append(build(last) if held == _SIGN else build(terms.pop(), last))

    def _call(self, name: str, first: int) -> None:
        function, arguments = _FUNCTIONS[name.lower()], self._terms[first:]
        if not function.least <= len(arguments) <= function.most:
            raise ValueError(f"{name or 'a bracket'} cannot take {len(arguments)} arguments")
        self._terms[first:] = [function.build(*arguments)]
