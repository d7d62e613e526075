"""Values and exact sparse first and second derivatives of a tape, in any arithmetic.

This is algorithmic differentiation as in Griewank and Walther (2008). First derivatives use the sparse
forward mode. The Hessian of a weighted sum of the outputs takes its adjoints from the reverse mode, and is
the sum over the nodes of  adjoint * curvature * (gradient of one operand) (gradient of the other)'.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from quadgrg.arithmetic.arrays import is_costly, roughly
from quadgrg.arithmetic.base import Arithmetic
from quadgrg.expressions.elementary import Elementary
from quadgrg.expressions.graph import Term, flatten, unflatten
from quadgrg.expressions.lazy import lazy
from quadgrg.expressions.operators import Formula
from quadgrg.expressions.sparsity import Group, Sparsity, Sweep
from quadgrg.expressions.tape import Step, Tape

# A solve uses a few arithmetics; a long-lived problem must not collect one set of constants for each.
_ARITHMETICS_KEPT = 8


class Evaluator:
    """Several expressions of the same variables. ``at`` evaluates them."""

    def __init__(self, terms: Sequence[Term], variable_count: int) -> None:
        self.terms = terms
        self.variable_count = variable_count
        self._rounded: dict[tuple[type, str], _RoundedTape] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (*flatten(self.terms), self.variable_count)

    @lazy
    def tape(self) -> Tape:
        return Tape(self.terms, self.variable_count)

    @lazy
    def sparsity(self) -> Sparsity:
        return Sparsity(self.tape)

    @property
    def operation_count(self) -> int:
        """About how many operations one evaluation takes."""
        return len(self.tape.children) + sum(each.operation_count for each in self.tape.summands.values())

    @property
    def jacobian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The expression and the variable of each first derivative."""
        return self.sparsity.rows, self.sparsity.columns

    @property
    def hessian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each second derivative, with row >= column."""
        return self.sparsity.products.rows, self.sparsity.products.columns

    def at(self, x: np.ndarray, arithmetic: Arithmetic) -> TapeEvaluation:
        """``x`` is an array of the arithmetic. Use this, and the result, inside ``arithmetic.active()``."""
        rounded = self.rounded(arithmetic)
        return TapeEvaluation(self, rounded, rounded.nodes_at(x))

    def rounded(self, arithmetic: Arithmetic) -> _RoundedTape:
        key = (type(arithmetic), arithmetic.name)
        rounded = self._rounded.get(key)
        if rounded is None:
            if len(self._rounded) >= _ARITHMETICS_KEPT:
                self._rounded = {}
            rounded = _RoundedTape(self.tape, arithmetic)
            self._rounded[key] = rounded
        return rounded


def _restore(nodes: list[Any], roots: list[Any], variable_count: int) -> Evaluator:
    return Evaluator(unflatten(nodes, roots), variable_count)


class _SumStep(NamedTuple):
    """nodes[targets] = the sums, split at ``starts``, of nodes[children].

    The terms at the places ``weighted`` are multiplied by ``weights``, and the others by 1.
    """

    targets: slice
    children: np.ndarray
    weighted: np.ndarray
    weights: np.ndarray
    starts: np.ndarray


class _FormulaStep(NamedTuple):
    """nodes[targets] = formula(nodes[first operands], nodes[second operands], ...)."""

    targets: slice
    formula: Formula
    operands: tuple[np.ndarray, ...]


class _RoundedTape:
    """A tape's constants and steps, made ready for one arithmetic."""

    def __init__(self, tape: Tape, arithmetic: Arithmetic) -> None:
        self.functions = Elementary(arithmetic)
        self.weights = arithmetic.array(tape.weights)[tape.weight_codes]
        self._is_weighted = ~tape.has_unit_weight
        self.initial_nodes = np.full(tape.size, arithmetic.zero, arithmetic.dtype)
        first = tape.variable_count
        self.initial_nodes[first : first + len(tape.constants)] = arithmetic.array(tape.constants)
        self.steps = [self._prepare(tape, step) for step in tape.steps]

    def nodes_at(self, x: np.ndarray) -> np.ndarray:
        """The value of each node."""
        nodes = self.initial_nodes.copy()
        nodes[: len(x)] = x
        for step in self.steps:
            if isinstance(step, _SumStep):
                terms = nodes[step.children]
                if len(step.weighted):
                    terms[step.weighted] *= step.weights
                nodes[step.targets] = np.add.reduceat(terms, step.starts)
            else:
                operands = [nodes[operand] for operand in step.operands]
                nodes[step.targets] = step.formula(self.functions, *operands)
        return nodes

    def _prepare(self, tape: Tape, step: Step) -> _SumStep | _FormulaStep:
        targets = slice(step.first, step.last)
        edges = slice(tape.starts[step.first], tape.starts[step.last])
        children = tape.children[edges]
        if step.operator == "sum":
            (weighted,) = self._is_weighted[edges].nonzero()
            starts = tape.starts[targets] - edges.start
            return _SumStep(targets, children, weighted, self.weights[edges][weighted], starts)
        # Every node of the step has as many operands, so they form a table with a row for each node.
        operands = tuple(children.reshape(step.last - step.first, -1).T.copy())
        return _FormulaStep(targets, tape.operators[step.operator].value, operands)


class TapeEvaluation:
    """The expressions at one point. Where one is undefined its value is NaN or infinite."""

    def __init__(self, evaluator: Evaluator, rounded: _RoundedTape, nodes: np.ndarray) -> None:
        self._evaluator = evaluator
        self._rounded = rounded
        self._functions = rounded.functions
        self.nodes = nodes
        self.values = nodes[evaluator.tape.outputs]

    @lazy
    def jacobian(self) -> np.ndarray:
        """The first derivatives, in the order of ``jacobian_pattern``."""
        return self._entries[self._evaluator.sparsity.output_entries]

    def hessian(self, weights: np.ndarray) -> np.ndarray:
        """The second derivatives of weights @ values, in the order of ``hessian_pattern``."""
        products = self._evaluator.sparsity.products
        curvatures = self._fill(self._zeros(len(products.nodes)), products.groups)
        if not len(products.slots):
            return self._zeros(0)
        adjoints = self._adjoints(weights)[products.nodes]
        terms = (adjoints * curvatures)[products.slots] * self._entries[products.left]
        terms *= self._entries[products.right]
        # A branch that is not taken, or an output without weight, may have no derivatives here.
        is_unused = adjoints == 0
        if is_unused.any():
            terms[is_unused[products.slots]] = self._functions.zero
        return np.add.reduceat(terms, products.starts)

    def sensitivity(self, weights: np.ndarray) -> Any:
        """The first-order change in weights @ values if each node were off by its own size.

        Times epsilon, this estimates the rounding error.
        """
        arithmetic = self._functions.arithmetic
        if is_costly(self.nodes) and not self._evaluator.tape.summands:
            rough, (nodes, rough_weights) = roughly(arithmetic, self.nodes, weights)
            if rough is not arithmetic:
                with rough.active():
                    in_floats = TapeEvaluation(self._evaluator, self._evaluator.rounded(rough), nodes)
                    total = in_floats._sensitivity_terms(rough_weights).sum()
                if 0 < total < np.inf:
                    return arithmetic.number(total)
        terms = self._sensitivity_terms(weights)
        # A node that is undefined, in a branch that is not taken, adds no error.
        return terms[terms < arithmetic.infinity].sum()

    def _sensitivity_terms(self, weights: np.ndarray) -> np.ndarray:
        tape = self._evaluator.tape
        sizes = abs(self.nodes)
        for step in tape.steps if tape.summands else ():
            if step.operator in tape.summands:
                operands = self.nodes[tape.children[tape.starts[step.first] : tape.starts[step.last]]]
                sizes[step.first] += tape.summands[step.operator].sensitivity(
                    self._functions, operands[:, None]
                )
        return abs(self._adjoints(weights)) * sizes

    def terms_of(self, outputs: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        """The value of each node that the chosen outputs are made of, and the exact constants in those."""
        tape = self._evaluator.tape
        is_under = tape.under(outputs)
        weights = tape.weights[np.unique(tape.weight_codes[is_under[tape.parents]])]
        return self.nodes[is_under], [*weights, *compress(tape.constants, is_under[tape.variable_count :])]

    def switches(self) -> np.ndarray:
        """For each piecewise node, a quantity that is zero where its pieces meet."""
        parts = [
            group.formula(self._functions, *[self.nodes[operand] for operand in group.operands])
            for group in self._evaluator.sparsity.switches
        ]
        return np.concatenate([self._zeros(0), *parts])

    def _zeros(self, size: int) -> np.ndarray:
        return np.full(size, self._functions.zero, self.nodes.dtype)

    def _fill(self, slots: np.ndarray, groups: list[Group]) -> np.ndarray:
        """Evaluates each group's derivative into its part of ``slots``, and returns that array."""
        nodes = self.nodes
        for group in groups:
            operands = [nodes[operand] for operand in group.operands]
            slots[group.slots] = group.formula(self._functions, nodes[group.nodes], *operands)
        return slots

    @lazy
    def _partials(self) -> np.ndarray:
        """For each edge, the derivative of the node in that operand."""
        return self._fill(self._rounded.weights.copy(), self._evaluator.sparsity.slopes)

    @lazy
    def _entries(self) -> np.ndarray:
        """Forward mode: the derivative of each node in each variable that it depends on."""
        sparsity = self._evaluator.sparsity
        factors, entries = self._beside_partials(sparsity.entry_count, self._functions.one)
        is_ignored = None
        if sparsity.is_selector_edge.any():
            is_ignored = sparsity.is_selector_edge & (self._partials == 0)
        for sweep in sparsity.forward:
            dropped = None if is_ignored is None else is_ignored[sweep.edges]
            entries[sweep.targets] = self._chain_rule(sweep, factors, dropped)
        return entries

    def _adjoints(self, weights: np.ndarray) -> np.ndarray:
        """Reverse mode: the derivative of weights @ values in each node."""
        factors, adjoints = self._beside_partials(len(self.nodes), self._functions.zero)
        np.add.at(adjoints, self._evaluator.tape.outputs, weights)
        for sweep in self._evaluator.sparsity.backward:
            dropped = ~adjoints[sweep.sources].astype(bool)
            adjoints[sweep.targets] += self._chain_rule(sweep, factors, dropped)
        return adjoints

    def _beside_partials(self, size: int, value: Any) -> tuple[np.ndarray, np.ndarray]:
        """An array of the partials and then so many results, all ``value`` as yet; and those alone."""
        count = len(self._partials)
        factors = np.empty(count + size, self.nodes.dtype)
        factors[:count] = self._partials
        results = factors[count:]
        results.fill(value)
        return factors, results

    def _chain_rule(self, sweep: Sweep, factors: np.ndarray, dropped: np.ndarray | None) -> np.ndarray:
        """One sweep's sums. The terms in ``dropped`` are zero, even where their other factor is NaN."""
        terms = factors[sweep.firsts]
        if len(sweep.doubles):
            terms[sweep.doubles] *= factors[sweep.seconds]
        if dropped is not None:
            terms[dropped] = self._functions.zero
        return np.add.reduceat(terms, sweep.starts)
