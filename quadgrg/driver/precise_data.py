"""A program's unscaled data as arrays of a precise arithmetic."""

from __future__ import annotations

import numpy as np

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.exact import nonzeros
from quadgrg.arithmetic.kernels import Number
from quadgrg.driver.program import Program
from quadgrg.linalg.products import Pattern, Product


class PreciseData:
    """``rows(x)`` is [A -I] x, ``columns(y)`` is [A -I]'y, and ``curvature(x)`` is Q x."""

    def __init__(self, program: Program, arithmetic: Arithmetic) -> None:
        self.program, self.arithmetic = program, arithmetic
        entries, none = program.entries.array(arithmetic), np.zeros(0, dtype=np.int64)
        self.rows = Product(program.constraints.by_rows, entries, arithmetic)
        self.columns = Product(program.constraints.by_columns, entries, arithmetic)
        pattern = (
            program.curvature.by_columns if program.curvature else Pattern(none, none, none, program.size)
        )
        self.curvature = Product(pattern, program.curvature_entries.array(arithmetic), arithmetic)
        self.cost = program.cost.array(arithmetic)
        self.lower, self.upper = program.lower.array(arithmetic), program.upper.array(arithmetic)
        self.rounding = -np.inf if arithmetic.bits is None else 4.0 - arithmetic.bits
        """log2 of the relative error that the data and a few operations on them can have."""

    def zeros(self, size: int) -> np.ndarray:
        return np.full(size, self.arithmetic.zero, self.arithmetic.dtype)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.cost + self.curvature(x) if self.program.curvature else self.cost

    def objective(self, x: np.ndarray) -> Number:
        used = nonzeros(x)
        mean_gradient = self.cost[used] + self.curvature(x)[used] / 2
        return sum(mean_gradient * x[used], self.arithmetic.number(self.program.offset))
