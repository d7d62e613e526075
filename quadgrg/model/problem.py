"""The problem: minimise or maximise  offset + c'x + x'Qx/2 + f(x)  with bounds on x and on  Ax + g(x)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

from quadgrg.arithmetic.exact import ZERO, Exact, is_finite, to_exact
from quadgrg.linalg.coded import CodedMatrix
from quadgrg.model.errors import InputError
from quadgrg.model.nonlinear import Nonlinear

Coefficient: TypeAlias = Any
"""An ``Exact`` value or, in an ME model, an ``Expression`` whose variable 0 is the growth rate."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem:
    """An optimisation problem with exact data, as ``quadgrg.read`` returns it. It never changes."""

    matrix: CodedMatrix
    """A, with no stored zero."""
    cost: Sequence[Coefficient]
    lower: Sequence[Coefficient]
    upper: Sequence[Coefficient]
    row_lower: Sequence[Coefficient]
    row_upper: Sequence[Coefficient]
    variable_names: Sequence[str]
    row_names: Sequence[str]
    name: str = ""
    maximize: bool = False
    offset: Exact = ZERO
    hessian: CodedMatrix | None = None
    """Q, with both triangles stored."""
    nonlinear: Nonlinear | None = None
    """f and g, where the problem has them."""
    initial: Sequence[Exact] | None = None
    """The starting point that came with the problem."""
    growth_rate: Exact | None = None
    """The rate that ``at_growth`` fixed."""
    gene_rules: Mapping[str, str] = field(default_factory=dict)
    """Reaction identifier -> its rule, such as "b0001 and (b0002 or b0003)"."""

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, variables)."""
        return self.matrix.shape

    @cached_property
    def depends_on_growth(self) -> bool:
        """Whether this is an ME model: some coefficient or bound is an expression in the growth rate."""
        return any(is_formula(value) for value in self._coefficients())

    def at_growth(self, rate: Any) -> Problem:
        """An ME model as the linear program at one growth rate, with the model's own objective."""
        if not self.depends_on_growth:
            raise InputError("this problem has no growth rate to fix: no coefficient or bound depends on one")
        try:
            exact = to_exact(rate)
        except ValueError as error:
            raise InputError(f"the growth rate: {error}") from None
        if not is_finite(exact) or exact < 0:
            raise InputError(f"the growth rate must be finite and not negative, not {rate}")
        return replace(self, growth_rate=exact)

    def _coefficients(self) -> Iterator[Coefficient]:
        for part in (self.matrix.table, self.cost, self.lower, self.upper, self.row_lower, self.row_upper):
            yield from part

    def __repr__(self) -> str:
        rows, variables = self.shape
        return f"<Problem {self.name!r}: {rows} rows, {variables} variables, {len(self.matrix.rows)} entries>"


_EXACT_TYPES = (type(ZERO), float)


def is_formula(value: Coefficient) -> bool:
    return not isinstance(value, _EXACT_TYPES)
