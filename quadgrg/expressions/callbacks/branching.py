"""A Python function that branches on x, as one trace for each way through it that has been met.

Like a tape of ADOL-C (Griewank, Juedes and Utke, 1996), a trace holds while its comparisons come out as they
did, and the function is traced again where they do not.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.expressions.callbacks.black_box import BlackBox
from quadgrg.expressions.evaluator import Evaluator
from quadgrg.expressions.graph import UNDEFINED, Term
from quadgrg.expressions.lazy import lazy

# A sort has more branches than could be kept, and each one that is kept is tried before a new trace.
_BRANCHES_KEPT = 8
# A pattern with no more places than this is full, so that it serves every branch.
_LARGEST_FULL_PATTERN = 1000
# A larger one is widened for each branch that it lacks, at the cost of a new start, and at last made full.
_MOST_IN_SPARSE_PATTERN = 3

_is_solving: ContextVar[bool] = ContextVar("is_solving", default=False)


class Branch(NamedTuple):
    """One trace: ``outputs`` are the function wherever the ``guards`` have these ``truths``."""

    outputs: Evaluator
    guards: Evaluator
    truths: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[Term], guards: dict[Any, bool], variable_count: int) -> Branch:
        truths = np.array(list(guards.values()), dtype=bool)
        return cls(Evaluator(terms, variable_count), Evaluator(list(guards), variable_count), truths)

    def holds_at(self, x: np.ndarray, arithmetic: Arithmetic) -> bool:
        return bool(((self.guards.at(x, arithmetic).values != 0) == self.truths).all())


class UnreadBranchError(Exception):
    """A solve has met a branch for which it must start again, with ``truer`` in place of ``functions``."""

    def __init__(self, functions: Branching, truer: Branching | BlackBox) -> None:
        super().__init__(f"{functions.box.name} has a branch that its traces do not cover")
        self.functions = functions
        self.truer = truer


@contextmanager
def stopping_at_unread_branches() -> Iterator[None]:
    """Within this block such a branch raises ``UnreadBranchError``. Elsewhere its values are undefined."""
    token = _is_solving.set(True)
    try:
        yield
    finally:
        _is_solving.reset(token)


class _Pattern:
    """The places of a matrix that may be nonzero, each as the integer  row * width + column."""

    def __init__(self, width: int, *pieces: tuple[np.ndarray, ...]) -> None:
        self._width = width
        self._keys = np.unique(np.concatenate([rows * width + columns for rows, columns in pieces]))
        self.places: tuple[np.ndarray, np.ndarray] = np.divmod(self._keys, width)

    def positions(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
        """Where these places are in the pattern; None if one is missing."""
        keys = rows * self._width + columns
        positions = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return positions if (self._keys[positions] == keys).all() else None


@dataclass(frozen=True, eq=False)
class Branching:
    """It is used like an ``Evaluator``. The branches not yet met are unknown, so no part of it is linear."""

    box: BlackBox
    retrace: Callable[[BlackBox, np.ndarray, Arithmetic], Branch | None]
    first_branches: tuple[Branch, ...]
    """Those whose derivatives the patterns have room for."""
    sample: tuple[np.ndarray, np.ndarray]
    """A point, and the function's values there when it was first traced."""

    def __reduce__(self) -> tuple[Any, ...]:
        # The traces are only a part of the function, so a pickle is the function itself.
        return replace, (self.box,)

    def __deepcopy__(self, memo: dict[int, Any]) -> Branching:
        return self

    def _is_full(self, places: int) -> bool:
        return places <= _LARGEST_FULL_PATTERN or len(self.first_branches) > _MOST_IN_SPARSE_PATTERN

    @lazy
    def _jacobian(self) -> _Pattern:
        count = len(self.box.typical)
        if self._is_full(self.box.size * count):
            return _Pattern(count, self.box.jacobian_pattern)
        # The first row is full, so that no variable passes for one that the function ignores.
        first_row = (np.zeros(count, dtype=np.int64), np.arange(count))
        return _Pattern(count, first_row, *(each.outputs.jacobian_pattern for each in self.first_branches))

    @lazy
    def _hessian(self) -> _Pattern:
        count = len(self.box.typical)
        if self._is_full(count**2):
            return _Pattern(count, self.box.hessian_pattern)
        diagonal = (np.arange(count), np.arange(count))
        return _Pattern(count, diagonal, *(each.outputs.hessian_pattern for each in self.first_branches))

    @property
    def jacobian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return self._jacobian.places

    @property
    def hessian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return self._hessian.places

    @property
    def operation_count(self) -> int:
        return max(each.outputs.operation_count + each.guards.operation_count for each in self.first_branches)

    @lazy
    def _kept(self) -> list[Branch]:
        """The branches that were used last, the latest first."""
        return list(self.first_branches)

    def at(self, x: np.ndarray, arithmetic: Arithmetic) -> BranchEvaluation:
        return BranchEvaluation(self, x, arithmetic)

    def branch_at(self, x: np.ndarray, arithmetic: Arithmetic) -> Branch:
        kept = list(self._kept)
        branch = next((each for each in kept if each.holds_at(x, arithmetic)), None)
        branch = branch or self.retrace(self.box, x, arithmetic)
        if branch is None:
            self._start_again(self.box)
            return Branch.of([UNDEFINED] * self.box.size, {}, len(x))
        self._kept[:] = [branch, *(each for each in kept if each is not branch)][:_BRANCHES_KEPT]
        return branch

    def spread(self, values: np.ndarray, branch: Branch, arithmetic: Arithmetic, *, order: int) -> np.ndarray:
        """A branch's first or second derivatives in the pattern of the whole function."""
        pattern = self._jacobian if order == 1 else self._hessian
        places = branch.outputs.jacobian_pattern if order == 1 else branch.outputs.hessian_pattern
        positions = pattern.positions(*places)
        if positions is None:
            self._start_again(replace(self, first_branches=(*self.first_branches, branch)))
            return arithmetic.array([math.nan] * len(pattern.places[0]))
        entries = np.full(len(pattern.places[0]), arithmetic.zero, arithmetic.dtype)
        entries[positions] = values
        return entries

    def _start_again(self, truer: Branching | BlackBox) -> None:
        if _is_solving.get():
            raise UnreadBranchError(self, truer)


class BranchEvaluation:
    """A branching function at one point, with the members of a ``TapeEvaluation``."""

    def __init__(self, functions: Branching, x: np.ndarray, arithmetic: Arithmetic) -> None:
        self.branch = functions.branch_at(x, arithmetic)
        self._functions = functions
        self._x = x.copy()
        self._arithmetic = arithmetic
        self._evaluation = self.branch.outputs.at(x, arithmetic)
        # A guard that returns an infinity, of either sign, means that the function is undefined.
        values = self._evaluation.values
        self.values = np.where(abs(values) < math.inf, values, arithmetic.number(math.nan))

    @lazy
    def jacobian(self) -> np.ndarray:
        """The first derivatives, in the order of ``jacobian_pattern``."""
        return self._functions.spread(self._evaluation.jacobian, self.branch, self._arithmetic, order=1)

    def hessian(self, weights: np.ndarray) -> np.ndarray:
        """The second derivatives of weights @ values, in the order of ``hessian_pattern``."""
        entries = self._evaluation.hessian(weights)
        return self._functions.spread(entries, self.branch, self._arithmetic, order=2)

    def sensitivity(self, weights: np.ndarray) -> Any:
        return self._evaluation.sensitivity(weights)

    def terms_of(self, outputs: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        return self._evaluation.terms_of(outputs)

    def switches(self) -> np.ndarray:
        """The switching values of the branch and its guards. They compare only with the same branch's."""
        guards = self.branch.guards.at(self._x, self._arithmetic)
        return np.concatenate([self._evaluation.switches(), guards.switches()])
