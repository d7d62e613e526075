"""The two stages for a linear or quadratic program: double precision, then pivots in higher precision.

No verdict of an engine is believed until it has been measured on the unscaled data. What the measurement
finds violated is magnified and pivoted on; an arithmetic that cannot mend it gives way to a longer one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.compiled import CompiledFloat64, DoubleDouble
from quadgrg.arithmetic.exact import bits_for
from quadgrg.arithmetic.interpreted import Float64, MultiplePrecision, Rational
from quadgrg.driver.engine import Engine
from quadgrg.driver.measurement import Point, measure
from quadgrg.driver.position import Position
from quadgrg.driver.precise_data import PreciseData
from quadgrg.driver.program import Program
from quadgrg.driver.rays import farkas_ray, unbounded_ray
from quadgrg.driver.scaling import Scaling, choose_scaling
from quadgrg.linalg.refinement import NotConverged
from quadgrg.methods.workspace import Verdict
from quadgrg.model.monitor import Monitor

# Up to this many entries, rows and variables, interpreting the kernels is about as quick as loading them.
LARGEST_INTERPRETED = 1000
# Up to this many rows (and variables with curvature), rationals are as quick, and leave no doubt at all.
LARGEST_RATIONAL = 24
# Magnitudes beyond 2 ** this could overflow a double once they are multiplied.
DOUBLE_RANGE = 330
# Digits resolved beyond those asked for and those that the data span, and bits carried beyond that.
GUARD_DIGITS = 15
GUARD_BITS = 96
# The digits of a double's shortest decimal, which the guard digits already allow for.
ORDINARY_LITERAL_BITS = 57
MAX_ROUNDS = 30
MAX_PRECISION_RAISES = 4
LONGER_ARITHMETICS = 4


@dataclass(frozen=True, eq=False)
class Outcome:
    """A verdict that was measured, with its evidence."""

    verdict: Verdict
    point: Point | None = None
    ray: np.ndarray | None = None
    crossed: int | None = None
    """A variable whose lower bound is above its upper bound, which needs no ray."""


class Goal(NamedTuple):
    accuracy: int
    """The bits to which a point is measured, relative to its largest scaled entry."""
    digits: int
    """The digits that the objective and each entry of x should have."""


class Stages:
    """Solves programs of one structure, each warm-started from the last."""

    def __init__(self, program: Program, monitor: Monitor, scaling: Scaling | None = None) -> None:
        self.monitor, self.scaling = monitor, scaling or choose_scaling(program)
        self.position: Position | None = None
        self.engine: Engine | None = None
        """The engine that last had a point."""
        self._engines: dict[str, Engine] = {}
        entries = len(program.constraints.matrix.rows) + len(
            program.curvature.matrix.rows if program.curvature else ()
        )
        small = entries + program.size <= LARGEST_INTERPRETED
        self.double: Arithmetic = Float64() if small else CompiledFloat64()
        self.extended: Arithmetic = MultiplePrecision(128) if small else DoubleDouble()

    def solve(self, program: Program, digits: int) -> Outcome:
        """Both stages."""
        if fits_double(program):
            self.pivot(program, self.double, "double")
        return self.settle(program, digits)

    def pivot(self, program: Program, arithmetic: Arithmetic, stage: str) -> Verdict:
        """Runs the methods in one arithmetic, from the last position. The verdict is only a hint."""
        with self.monitor.stage(stage, arithmetic.name):
            if arithmetic.name not in self._engines:
                self._engines[arithmetic.name] = Engine(arithmetic, program, self.scaling, self.monitor)
            engine = self._engines[arithmetic.name]
            try:
                verdict = engine.run(program, self.position)
            finally:
                if engine.has_started:
                    self.engine, self.position = engine, engine.position()
            return verdict

    def settle(
        self, program: Program, digits: int, stage: str = "high precision", every_digit: bool = True
    ) -> Outcome:
        """The second stage: a measured verdict and, at an optimum, these digits of the objective and x.

        Without ``every_digit``, a value far smaller than the others may have fewer.
        """
        accuracy = resolution(program, digits)
        for arithmetic in self._ladder(program, accuracy):
            if outcome := self.settle_in(
                arithmetic, program, Goal(accuracy, digits if every_digit else 0), stage
            ):
                return outcome
        return Outcome(Verdict.FAILED)

    def settle_in(self, arithmetic: Arithmetic, program: Program, goal: Goal, stage: str) -> Outcome | None:
        """``settle`` with pivots in this arithmetic; None if it is too short for the program."""
        verdict = self.pivot(program, arithmetic, stage)
        assert self.engine is not None
        with self.monitor.stage(stage, arithmetic.name):
            try:
                return _Settlement(self.engine, goal).run(verdict)
            except NotConverged:
                return None
            finally:
                self.position = self.engine.position()

    def _ladder(self, program: Program, accuracy: int) -> Iterator[Arithmetic]:
        exact = not any(table.has_formulas for table in program.tables())
        if (
            exact
            and (program.size if program.curvature else program.height) <= LARGEST_RATIONAL
            and program.size <= LARGEST_INTERPRETED
        ):
            yield Rational()
        if fits_double(program):
            yield self.extended
        yield from (MultiplePrecision(accuracy << doubling) for doubling in range(LONGER_ARITHMETICS))


def fits_double(program: Program) -> bool:
    smallest, largest = program.size_range
    return smallest > -DOUBLE_RANGE and largest < DOUBLE_RANGE


def resolution(program: Program, digits: int) -> int:
    """The bits to which a point is measured. Data that span many digits can hide a violation that deep."""
    smallest, largest = program.size_range
    literals = [table.longest_literal for table in program.tables()]
    literals.append(program.rate.numerator.bit_length() if program.rate else 0)
    return (
        bits_for(digits + GUARD_DIGITS)
        + round(largest - smallest)
        + max(max(literals) - ORDINARY_LITERAL_BITS, 0)
    )


class _Settlement:
    """Rounds of measuring an engine's position and pivoting on what it violates."""

    def __init__(self, engine: Engine, goal: Goal) -> None:
        self.engine, (self.accuracy, self.digits) = engine, goal
        self.data = self._precise_data(self.accuracy + GUARD_BITS)
        self.raises = 0
        self.dual_power = 0

    def run(self, verdict: Verdict) -> Outcome | None:
        engine, seen = self.engine, set()
        if len(crossed := np.flatnonzero(self.data.lower > self.data.upper)):
            return Outcome(Verdict.INFEASIBLE, crossed=int(crossed[0]))
        for _ in range(MAX_ROUNDS):
            if (
                verdict is Verdict.INFEASIBLE
                and (ray := farkas_ray(engine, self.data, self.accuracy)) is not None
            ):
                return Outcome(verdict, ray=ray)
            point = self._measure(optimise_subspace=verdict is Verdict.OPTIMAL)
            if point.is_optimal:
                return Outcome(Verdict.OPTIMAL, point)
            endless = verdict is Verdict.UNBOUNDED and point.is_feasible
            if endless and (ray := unbounded_ray(engine, point, self.accuracy)) is not None:
                return Outcome(verdict, point, ray)
            if (key := (point.position.states.tobytes(), self.dual_power, verdict)) in seen:
                break
            seen.add(key)
            verdict = self._pivot_on_violations(point)
        return None

    def _measure(self, optimise_subspace: bool) -> Point:
        """Raises the precision while ill-conditioning or cancellation leaves too few digits."""
        while True:
            point = measure(self.engine, self.data, self.accuracy, optimise_subspace)
            # In a large problem, values that die away below 1e-200 are not worth an interpreted LU.
            if point.underflowed and (not point.objective or len(point.x) <= LARGEST_INTERPRETED):
                raise NotConverged
            lost = self.accuracy - point.accuracy
            missing = self.digits - min(point.digits, point.x_digits) if point.is_optimal else 0
            if lost <= 0 and (missing <= 0 or self.raises == MAX_PRECISION_RAISES):
                return point
            if self.raises == MAX_PRECISION_RAISES:
                raise NotConverged
            assert self.data.arithmetic.bits is not None
            more = bits_for(int(missing) + GUARD_DIGITS) if missing > 0 else 0
            self.raises, self.accuracy = self.raises + 1, self.accuracy + more
            self.data = self._precise_data(
                self.data.arithmetic.bits + more + int(max(lost, 0)) + GUARD_BITS // 2
            )

    def _pivot_on_violations(self, point: Point) -> Verdict:
        """Magnifies the worst violation to 1."""
        engine, columns = self.engine, self.engine.scaling.columns
        primal = -float((point.primal_violations - columns).max())
        dual = -float((point.dual_violations + columns).max()) - engine.objective_scale
        if engine.program.curvature:  # Q ties the two scales together.
            power = int(min(primal, dual))
            return engine.run_magnified(point, power, power, feasibility_only=False)
        # A step that mends a reduced cost may be of any length, so distances then keep their scale.
        if point.is_feasible:
            self.dual_power = int(dual)
            return engine.run_magnified(point, 0, self.dual_power, feasibility_only=False)
        return engine.run_magnified(point, int(primal), self.dual_power, feasibility_only=True)

    def _precise_data(self, bits: int) -> PreciseData:
        cheap = self.engine.arithmetic
        return PreciseData(
            self.engine.program, cheap if cheap.bits is None else MultiplePrecision(max(bits, cheap.bits))
        )
