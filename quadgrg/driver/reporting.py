"""Turns what the stages found into a Result, in the problem's own sense and with its names."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from quadgrg.arithmetic.exact import bits_for, digits_in, is_finite, log_sizes, nonzeros
from quadgrg.arithmetic.interpreted import MultiplePrecision
from quadgrg.driver.measurement import Point, least_digits
from quadgrg.driver.precise_data import PreciseData
from quadgrg.driver.residuals import residuals
from quadgrg.driver.settlement import GUARD_BITS, Outcome
from quadgrg.driver.stages import Stages
from quadgrg.methods.workspace import Verdict
from quadgrg.model.numbers import Values, bits_carried, present
from quadgrg.model.options import DEFAULT_DIGITS, MAX_DIGITS, QUAD_BITS, Options, Precision
from quadgrg.model.problem import Problem
from quadgrg.model.result import Result, Status

_FIXED_BITS = {Precision.DOUBLE: 53, Precision.QUAD: QUAD_BITS}


class Answer(NamedTuple):
    """Numbers for a minimisation, with their measured digits. x and z may have the slacks after them."""

    objective: Any
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    digits: float
    x_digits: float

    @classmethod
    def of(cls, point: Point) -> Answer:
        return cls(point.objective, point.x, point.y, point.z, point.digits, point.x_digits)

    def judged_by(self, truth: Answer, variables: int) -> Answer:
        """These rougher numbers, with the digits in which they agree with the truth."""
        digits = min(truth.digits, _agreement([self.objective], [truth.objective]))
        x_digits = min(truth.x_digits, _agreement(self.x[:variables], truth.x[:variables]))
        return self._replace(digits=digits, x_digits=x_digits)


def _agreement(values: Any, truth: Any) -> float:
    precise = MultiplePrecision(4 * QUAD_BITS)
    with precise.active():
        return least_digits(log_sizes(truth), log_sizes(precise.array(values) - precise.array(truth)))


class Reporter:
    def __init__(self, problem: Problem, options: Options, stages: Stages) -> None:
        self.problem, self.options, self.stages = problem, options, stages
        self.variables = problem.shape[1]

    def outcome(self, outcome: Outcome) -> Result:
        if outcome.verdict is Verdict.INFEASIBLE:
            return self.infeasible(outcome)
        if outcome.point is None:
            message = "no working precision that was tried could settle the problem; check its scaling"
            return self.unfinished(Status.FAILED, message)
        if outcome.ray is None:
            return self.solved(Answer.of(outcome.point), outcome.point.data)
        x = self._rounded(outcome.point.x[: self.variables])
        return self.result(
            Status.UNBOUNDED,
            "the objective improves without end along unbounded_ray; a bound or a row may be missing",
            x=self.by_variable(x),
            unbounded_ray=self.by_variable(outcome.ray),
            residuals=residuals(self._precise(outcome.point.data), x, None, None),
        )

    def infeasible(
        self, outcome: Outcome, message: str = "no point satisfies all the rows and bounds"
    ) -> Result:
        if outcome.crossed is not None:
            name = [*self.problem.variable_names, *self.problem.row_names][outcome.crossed]
            return self.result(
                Status.INFEASIBLE, f"{message}: the lower bound of {name!r} is above its upper"
            )
        return self.result(
            Status.INFEASIBLE,
            f"{message}; farkas_ray weights the rows that conflict",
            farkas_ray=self.by_row(outcome.ray),
        )

    def solved(self, answer: Answer, data: PreciseData, **fields: Any) -> Result:
        """Optimal, or inaccurate if the answer has too few digits. ``data`` gives the residuals."""
        x, y, z = (
            self._rounded(part) for part in (answer.x[: self.variables], answer.y, answer.z[: self.variables])
        )
        digits, required = self._claimed(answer.digits), self.options.digits_required
        message = (
            "solved exactly" if self.options.precision is Precision.EXACT else f"solved to {digits} digits"
        )
        if digits < required:
            remedy = "ask for digits=30" if self.options.precision else "the problem is too ill-conditioned"
            message = f"at a solution, but only {digits} digits of the objective are right; {remedy}"
        sign, data = -1 if self.problem.maximize else 1, self._precise(data)
        with data.arithmetic.active():
            objective = self._rounded(np.array([sign * answer.objective]))[0]
            multipliers, reduced_costs = (-y, -z) if sign < 0 else (y, z)
        return self.result(
            Status.OPTIMAL if digits >= required else Status.INACCURATE,
            message,
            objective=present(objective, self.options.digits_shown),
            x=self.by_variable(x),
            digits=digits,
            x_digits=self._claimed(answer.x_digits),
            multipliers=self.by_row(multipliers),
            reduced_costs=self.by_variable(reduced_costs),
            residuals=residuals(data, x, y, z),
            **fields,
        )

    def _precise(self, data: PreciseData) -> PreciseData:
        """Data for work on the rounded numbers, which rationals would not keep at their precision."""
        shown = self.options.digits_shown
        if shown is None or data.arithmetic.bits is not None:
            return data
        return PreciseData(data.program, MultiplePrecision(bits_carried(shown) + GUARD_BITS))

    def unfinished(self, status: Status, message: str) -> Result:
        """The point that the last engine had reached, of which no digit is claimed."""
        engine = self.stages.engine
        if engine is None:
            return self.result(status, message)
        data = PreciseData(engine.program, MultiplePrecision(bits_for(DEFAULT_DIGITS) + GUARD_BITS))
        with data.arithmetic.active():
            x = data.arithmetic.array(value if is_finite(value) else 0 for value in engine.values())
            objective = data.objective(x) * (-1 if self.problem.maximize else 1)
        return self.result(
            status,
            f"{message}; x is the point reached, which may be infeasible, and start= resumes from it",
            objective=present(objective, self.options.digits_shown),
            x=self.by_variable(x),
            residuals=residuals(data, x[: self.variables], None, None),
        )

    def result(self, status: Status, message: str, **fields: Any) -> Result:
        position, monitor = self.stages.position, self.stages.monitor
        basis = position.basis(self.variables) if position else None
        return Result(
            status=status,
            message=message,
            basis=basis,
            stages=monitor.stages,
            history=tuple(monitor.history),
            **fields,
        )

    def by_row(self, values: Any) -> Values:
        return Values.of(values, self.problem.row_names, self.options.digits_shown)

    def by_variable(self, values: np.ndarray) -> Values:
        return Values.of(values[: self.variables], self.problem.variable_names, self.options.digits_shown)

    def _rounded(self, values: np.ndarray) -> np.ndarray:
        """To the precision that the result carries, so that its residuals are those of its own numbers."""
        shown = self.options.digits_shown
        if shown is None:
            return values
        carried = MultiplePrecision(
            _FIXED_BITS[self.options.precision] if self.options.precision else bits_carried(shown)
        )
        rounded, nonzero = np.full(len(values), carried.zero), nonzeros(values)
        rounded[nonzero] = carried.array(values[nonzero])
        return rounded

    def _claimed(self, measured: float) -> int:
        precision = self.options.precision
        most = self.options.digits_required
        if precision:
            most = MAX_DIGITS if precision is Precision.EXACT else digits_in(_FIXED_BITS[precision])
        return math.floor(max(min(measured, most), 0))


def digits_to_settle(options: Options) -> int:
    """The digits that the second stage must reach: all that are shown, or enough to judge a double by."""
    return options.digits_shown or DEFAULT_DIGITS
