"""A linear or quadratic problem in the methods' form: min c'x + x'Qx/2,  [A -I] x = 0,  bounds on x."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from quadgrg.arithmetic.exact import ONE, ZERO, Exact
from quadgrg.driver.table import CodedVector, Table
from quadgrg.expressions.graph import scale
from quadgrg.linalg.coded import CodedMatrix
from quadgrg.linalg.products import Pattern
from quadgrg.model.problem import Problem


class Structure:
    """Where a matrix's entries are. Programs that differ only in their numbers share one."""

    def __init__(self, matrix: CodedMatrix) -> None:
        self.matrix = matrix

    @cached_property
    def by_rows(self) -> Pattern:
        return Pattern.of(self.matrix)

    @cached_property
    def by_columns(self) -> Pattern:
        return Pattern.of(self.matrix, transposed=True)


_prepared: WeakKeyDictionary[CodedMatrix, tuple[Structure, Table]] = WeakKeyDictionary()


def _constraints(matrix: CodedMatrix) -> tuple[Structure, Table]:
    """[A -I] and its table. They are kept while A lives, since edits and growth rates share it."""
    if matrix not in _prepared:
        (rows, variables), slacks = matrix.shape, np.arange(matrix.shape[0])
        whole = matrix.extended((rows, rows + variables), slacks, variables + slacks, [-ONE] * rows)
        _prepared[matrix] = Structure(whole), Table(whole.table)
    return _prepared[matrix]


@dataclass(frozen=True, eq=False)
class Program:
    constraints: Structure
    """[A -I], with its values in ``entries``."""
    entries: Table
    curvature: Structure | None
    """Q over the variables and slacks, with its values in ``curvature_entries``."""
    curvature_entries: Table
    cost: CodedVector
    lower: CodedVector
    upper: CodedVector
    offset: Exact
    rate: Exact | None
    sense: int = 1
    """-1 if the user's objective is the negative of this one."""
    shown: Exact | None = None
    """What progress reports show in place of the objective, where that is not what the user is after."""

    @classmethod
    def of(cls, problem: Problem) -> Program:
        """A maximisation has its objective negated."""
        (rows, variables), rate, sign = problem.shape, problem.growth_rate, -ONE if problem.maximize else ONE
        size, (constraints, entries) = rows + variables, _constraints(problem.matrix)
        hessian = problem.hessian if problem.hessian is not None and len(problem.hessian.rows) else None
        cost = (
            [scale(value, sign) if value else ZERO for value in problem.cost]
            if problem.maximize
            else problem.cost
        )
        return cls(
            constraints=constraints,
            entries=entries.at(rate),
            curvature=Structure(hessian.extended((size, size), [], [], [])) if hessian else None,
            curvature_entries=Table([sign * value for value in hessian.table] if hessian else []),
            cost=CodedVector.of([*cost, *[ZERO] * rows], rate),
            lower=CodedVector.of([*problem.lower, *problem.row_lower], rate),
            upper=CodedVector.of([*problem.upper, *problem.row_upper], rate),
            offset=sign * problem.offset,
            rate=rate,
            sense=int(sign),
        )

    @property
    def height(self) -> int:
        return self.constraints.matrix.shape[0]

    @property
    def size(self) -> int:
        """Variables and slacks."""
        return self.constraints.matrix.shape[1]

    def at(self, rate: Exact) -> Program:
        """The same program at another growth rate."""
        cost, lower, upper = (vector.at(rate) for vector in (self.cost, self.lower, self.upper))
        return replace(self, entries=self.entries.at(rate), cost=cost, lower=lower, upper=upper, rate=rate)

    def tables(self) -> Iterator[Table]:
        yield from (self.entries, self.curvature_entries, self.cost.table, self.lower.table, self.upper.table)

    @cached_property
    def size_range(self) -> tuple[float, float]:
        """log2 of the smallest and the largest magnitude among its numbers, and 1."""
        sizes = np.concatenate([table.sizes[: table.given] for table in self.tables()])
        sizes = sizes[np.isfinite(sizes)]
        return float(sizes.min(initial=0)), float(sizes.max(initial=0))
