"""A list of expressions laid out in arrays, so that whole levels of the graph are evaluated at once.

A node's *level* is above those of its operands; variables and constants have level 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quadgrg.expressions.distinct_nodes import DistinctNodes, Level
from quadgrg.expressions.flat_graph import CONSTANT, OF_ONE, FlatGraph
from quadgrg.expressions.graph import Term
from quadgrg.expressions.operators import OPERATORS


class Step(NamedTuple):
    """The nodes first to last - 1, which have one operator and depend only on earlier levels."""

    operator: str
    first: int
    last: int
    level: int


class Tape:
    """Nodes are numbered: variables, constants, then steps. Equal subexpressions share a node.

    Node k has the edges starts[k] to starts[k + 1]. An edge leads to the operand ``children[edge]``, and
    in a sum it has the weight ``weights[weight_codes[edge]]``. Each total has an operator of its own, so
    ``operators`` has the formulas for the names in the steps.
    """

    def __init__(self, terms: Sequence[Term], variable_count: int) -> None:
        graph = FlatGraph(terms)
        distinct = DistinctNodes(graph, variable_count)
        leaf_count = variable_count + len(distinct.constants)
        no_edges = np.zeros(leaf_count, dtype=np.int64)
        by_level = [Level(no_edges + CONSTANT, no_edges, no_edges[:0], no_edges[:0]), *distinct.levels]
        levels = np.arange(len(by_level)).repeat([len(level.operators) for level in by_level])
        nodes = Level(*map(np.concatenate, zip(*by_level, strict=True)))

        # Within a level, the nodes are sorted by operator.
        order = np.lexsort((nodes.operators, levels))
        position = np.empty_like(order)
        position[order] = np.arange(len(order))
        nodes = nodes.taken(order)
        used_codes, self.weight_codes = np.unique(nodes.codes, return_inverse=True)

        self.size = len(order)
        self.variable_count = variable_count
        self.constants = distinct.constants
        self.weights = graph.rationals.at(used_codes)
        self.has_unit_weight = nodes.codes == OF_ONE
        self.summands = {name: summand for summand, name in graph.summands.items()}
        self.operators = OPERATORS | {name: summand.operator for name, summand in self.summands.items()}
        self.outputs = position[distinct.outputs]
        self.starts = np.concatenate([[0], nodes.edge_counts.cumsum()])
        self.parents = np.arange(self.size).repeat(nodes.edge_counts)
        self.children = position[nodes.children]
        self.steps = _steps(graph.names, nodes.operators, levels)

    def under(self, outputs: np.ndarray) -> np.ndarray:
        """The mask of the nodes that the chosen outputs are made of."""
        is_under = np.zeros(self.size, dtype=bool)
        is_under[self.outputs[outputs]] = True
        for step in reversed(self.steps):
            edges = slice(self.starts[step.first], self.starts[step.last])
            is_under[self.children[edges][is_under[self.parents[edges]]]] = True
        return is_under


def _steps(names: list[str], operators: np.ndarray, levels: np.ndarray) -> list[Step]:
    """Cuts the sorted nodes above level 0 into runs of one level and one operator."""
    is_new = (levels[1:] != levels[:-1]) | (operators[1:] != operators[:-1])
    firsts = (1 + np.flatnonzero(is_new)).tolist()
    return [
        Step(operator=names[operators[first]], first=first, last=last, level=int(levels[first]))
        for first, last in pairwise([*firsts, len(levels)])
    ]
