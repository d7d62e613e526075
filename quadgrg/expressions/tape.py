"""A list of expressions laid out in arrays, so that whole levels of the graph are evaluated at once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from quadgrg.arithmetic.exact import ONE, ZERO
from quadgrg.expressions.graph import Expression, Term, ordered
from quadgrg.expressions.limits import size_in_bits

# Merging nested sums multiplies their weights. Past this size a sum is left as a node of its own.
_LARGEST_MERGED_WEIGHT_BITS = 4096


class Step(NamedTuple):
    """The nodes first to last - 1, which have one operator and depend only on earlier levels."""

    operator: str
    first: int
    last: int
    level: int


class Tape:
    """Nodes are numbered: variables, constants, then steps. Equal subexpressions share a node.

    Node k has the edges starts[k] to starts[k + 1]. An edge leads to the operand ``children[edge]``, and
    in a sum it has the weight ``weights[weight_codes[edge]]``.
    """

    def __init__(self, terms: Sequence[Term], variable_count: int) -> None:
        nodes = _Nodes(terms, variable_count)
        order = sorted(range(len(nodes.keys)), key=lambda node: (nodes.levels[node], nodes.ranks[node]))
        place = np.argsort(order)
        keys = [nodes.keys[node] for node in order]
        counts = [len(key[1]) for key in keys]
        self.size = len(keys)
        self.variable_count = variable_count
        self.constants = [key[2] for key in keys if key[0] == "constant"]
        self.weights = list(nodes.weight_codes)
        self.outputs = place[np.array(nodes.outputs, dtype=np.int64)]
        self.starts = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
        self.parents = np.repeat(np.arange(self.size), counts)
        self.children = place[np.array([child for key in keys for child in key[1]], dtype=np.int64)]
        self.weight_codes = np.array(
            [code for key in keys for code in (key[2] if key[0] == "sum" else (0,) * len(key[1]))], np.int64
        )
        self.steps = _steps([key[0] for key in keys], [nodes.levels[node] for node in order])


def _steps(operators: list[str], levels: list[int]) -> list[Step]:
    steps, first = [], levels.count(0)
    for last in range(first + 1, len(levels) + 1):
        if last == len(levels) or levels[last] != levels[first] or operators[last] != operators[first]:
            steps.append(Step(operators[first], first, last, levels[first]))
            first = last
    return steps


class _Nodes:
    """The distinct nodes, each a key (operator, operands, detail), with nested sums merged."""

    def __init__(self, terms: Sequence[Term], variable_count: int) -> None:
        self.keys: list[tuple[Any, ...]] = [("variable", (), index) for index in range(variable_count)]
        self.levels = [0] * variable_count
        self.ranks = [""] * variable_count
        self.weight_codes: dict[Any, int] = {ZERO: 0}
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._number_of: dict[Expression, int] = {}
        self._one = self._term(ONE)
        order = ordered(terms)
        self._merged = _sums_to_merge(order, terms)
        for node in order:
            if node.operator == "variable":
                self._number_of[node] = node.detail
            elif node.operator != "sum":
                self._number_of[node] = self._add(
                    (node.operator, tuple(map(self._term, node.operands)), None)
                )
            elif node not in self._merged:
                self._number_of[node] = self._sum(node)
        self.outputs = [self._term(term) for term in terms]

    def _term(self, term: Term) -> int:
        return self._number_of[term] if type(term) is Expression else self._add(("constant", (), term))

    def _add(self, key: tuple[Any, ...]) -> int:
        number = self._numbers.setdefault(key, len(self.keys))
        if number == len(self.keys):
            self.keys.append(key)
            self.levels.append(1 + max(map(self.levels.__getitem__, key[1]), default=-1))
            self.ranks.append(key[0])
        return number

    def _sum(self, root: Expression) -> int:
        weights: dict[int, Any] = {}
        pending = [(root, ONE)]
        while pending:
            node, factor = pending.pop()
            for term, weight in zip(node.operands, node.detail, strict=True):
                if factor is not ONE:
                    weight = weight * factor
                if type(term) is not Expression:
                    child, weight = self._one, weight * term
                elif term in self._merged:
                    pending.append((term, weight))
                    continue
                else:
                    child = self._number_of[term]
                weights[child] = weights[child] + weight if child in weights else weight
        children = sorted(child for child, weight in weights.items() if weight)
        if not children:
            return self._term(ZERO)
        if len(children) == 1 and weights[children[0]] == 1:
            return children[0]
        codes = self.weight_codes
        return self._add(
            (
                "sum",
                tuple(children),
                tuple(codes.setdefault(weights[child], len(codes)) for child in children),
            )
        )


def _sums_to_merge(order: list[Expression], roots: Sequence[Term]) -> set[Expression]:
    """The sums whose only use is in another sum."""
    uses = Counter(term for node in order for term in node.operands if type(term) is Expression)
    uses.update(term for term in roots if type(term) is Expression)
    merged: set[Expression] = set()
    factor_bits: dict[Expression, int] = {}
    for node in reversed(order):
        if node.operator != "sum":
            continue
        for term, weight in zip(node.operands, node.detail, strict=True):
            if type(term) is Expression and term.operator == "sum" and uses[term] == 1:
                bits = factor_bits.get(node, 0) + (0 if weight is ONE else size_in_bits(weight) - 1)
                if bits <= _LARGEST_MERGED_WEIGHT_BITS:
                    merged.add(term)
                    factor_bits[term] = bits
    return merged
