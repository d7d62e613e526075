"""The greatest growth rate of an ME model: maximise mu subject to  S(mu) v = 0,  l(mu) <= v <= u(mu).

Newton's method finds it, in double precision and then in more, inside a bracket. The answer is proved at
both ends: by fluxes just below it and by a Farkas ray just above. That no higher rate is feasible rests on
the field's usual assumption that the feasible rates form an interval.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from gmpy2 import mpq

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.exact import Exact, binary_value, is_finite
from quadgrg.arithmetic.interpreted import MultiplePrecision
from quadgrg.driver.position import Position
from quadgrg.driver.program import Program
from quadgrg.driver.scaling import choose_scaling
from quadgrg.driver.stages import Outcome, Stages, fits_double, resolution
from quadgrg.metabolic.bracket import FASTEST_RATE, SLOWEST_RATE, Bracket, last_place, round_down, round_up
from quadgrg.metabolic.linearised import Linearised
from quadgrg.methods.workspace import Verdict
from quadgrg.model.monitor import Monitor
from quadgrg.model.problem import Problem

# Per hour, a rate that most cultures are within a factor of ten of.
FIRST_RATE = mpq(1, 10)
# Newton steps in an arithmetic whose verdicts are only hints, and the power of its epsilon that ends them.
MAX_ROUGH_STEPS = 25
ROUGH_STEP = 0.3
# The bracket's ends keep this share of a last place from the root, so that rounding them to binary is safe.
CLEARANCE = mpq(1, 10)
# A proposal below this share of an infeasible rate is no evidence that any positive rate is feasible.
NEGLIGIBLE_SHARE = mpq(1, 1000)


@dataclass(frozen=True, eq=False)
class Probe:
    """What the linearised model says at one rate."""

    rate: Exact
    outcome: Outcome
    step: Exact | None
    """The greatest t, if there is one."""

    @property
    def proposal(self) -> Exact | None:
        return None if self.step is None else self.rate * (1 + self.step)

    @property
    def is_infeasible(self) -> bool:
        return self.step is None or self.step < 0


@dataclass(frozen=True, eq=False)
class Growth:
    """OPTIMAL has both ends; INFEASIBLE only the probe above; UNBOUNDED and FAILED may have neither."""

    verdict: Verdict
    above: Probe | None = None
    rate: Exact | None = None
    fluxes: Outcome | None = None


class GrowthSearch:
    """Starts from ``rate`` and the position of ``stages``, and leaves them at what it finds."""

    def __init__(self, problem: Problem, monitor: Monitor, rate: Exact = FIRST_RATE) -> None:
        self.rate, self.monitor = rate, monitor
        self.model = Program.of(replace(problem, growth_rate=rate))
        self.stages = Stages(self.model, monitor, choose_scaling(self.model))
        self.linearised = Linearised(problem, self.model)
        self.probes = Stages(self.model, monitor, self.linearised.scaling(self.stages.scaling))
        self._x: np.ndarray | None = None

    def start_from(self, position: Position | None) -> None:
        self.probes.position = position and self.linearised.position_with_step(position)

    def approach(self, arithmetic: Arithmetic, stage: str) -> Verdict:
        """Newton steps until this arithmetic can do no more. Nothing that they find is relied on."""
        bracket, smallest_step = Bracket(), binary_value(arithmetic.tolerance(ROUGH_STEP))
        for _ in range(MAX_ROUGH_STEPS):
            with self.monitor.stage(stage, arithmetic.name):
                probe = self._rough_probe(arithmetic, stage)
            if probe.outcome.verdict is Verdict.FAILED:
                break
            if _cannot_grow(probe):
                return Verdict.INFEASIBLE
            if probe.step is not None and abs(probe.step) < smallest_step:
                self.rate = probe.proposal
                return Verdict.OPTIMAL
            bracket.record(probe.rate, not probe.is_infeasible)
            if bracket.feasible == FASTEST_RATE:
                return Verdict.UNBOUNDED
            self.rate = round_up(bracket.next_rate(probe.rate, _credible(probe)), (arithmetic.bits or 0) // 3)
        return Verdict.FAILED

    def settle(self, digits: int, stage: str) -> Growth:
        """Measured probes, until a feasible and an infeasible rate differ only in the last digit."""
        bracket, above, newton = Bracket(), None, True
        self.rate = _just_above(self.rate, digits)
        while True:
            with self.monitor.stage(stage, self.probes.extended.name):
                probe = self._measured_probe(digits, stage, newton)
            if probe.outcome.verdict is Verdict.FAILED:
                return Growth(Verdict.FAILED)
            if bracket.feasible is None and _cannot_grow(probe):
                return Growth(Verdict.INFEASIBLE, probe)
            bracket.record(probe.rate, not probe.is_infeasible)
            above = probe if probe.is_infeasible else above
            proposal = _credible(probe) if newton else None
            if (rate := _feasible_end(bracket, proposal, digits)) is not None:
                fluxes = self._fluxes_at(rate, digits, stage)
                if fluxes.verdict is not Verdict.INFEASIBLE:
                    verdict = Verdict.UNBOUNDED if above is None else Verdict.OPTIMAL
                    return Growth(Verdict.FAILED if fluxes.point is None else verdict, above, rate, fluxes)
                # The linearisation misled: what it called feasible is not. Only plain verdicts count now.
                probe = above = Probe(rate, fluxes, None)
                bracket, proposal, newton = Bracket(infeasible=rate), None, False
            elif proposal is not None:
                proposal = _just_above(proposal, digits)
            self.rate = round_up(bracket.next_rate(probe.rate, proposal), digits)

    def _rough_probe(self, arithmetic: Arithmetic, stage: str) -> Probe:
        program = self.linearised.at(self.rate, arithmetic, self._x, self.probes.position)
        verdict = self.probes.pivot(program, arithmetic, stage) if fits_double(program) else Verdict.FAILED
        step = None
        if verdict is Verdict.OPTIMAL and self.probes.engine:
            self._x = self.probes.engine.values()
            step = self._x[self.linearised.step]
            step = binary_value(step) if is_finite(step) else None
        self.monitor.report(float(self.rate), None if step is None else float(max(-step, 0)))
        return Probe(self.rate, Outcome(verdict), step)

    def _measured_probe(self, digits: int, stage: str, newton: bool) -> Probe:
        if not newton:
            outcome = self._fluxes_at(self.rate, digits, stage)
            return Probe(self.rate, outcome, None if outcome.verdict is Verdict.INFEASIBLE else mpq(0))
        precise = MultiplePrecision(resolution(self.model, digits))
        program = self.linearised.at(self.rate, precise, self._x, self.probes.position)
        outcome = self.probes.settle(program, digits, stage, every_digit=False)
        if outcome.point is None:
            return Probe(self.rate, outcome, None)
        self._x = outcome.point.x
        step = binary_value(self._x[self.linearised.step])
        self.monitor.report(float(self.rate), float(max(-step, 0)))
        return Probe(self.rate, outcome, step)

    def _fluxes_at(self, rate: Exact, digits: int, stage: str) -> Outcome:
        """The model's own program. A basis that has lost t is one short, which the LU mends with a slack."""
        if self.stages.position is None and self.probes.position is not None:
            self.stages.position = self.linearised.position_without_step(self.probes.position)
        return self.stages.settle(self.model.at(rate), digits, stage)


def _credible(probe: Probe) -> Exact | None:
    """Newton's proposal, unless it is as good as zero."""
    proposal = probe.proposal
    return proposal if proposal is not None and proposal > NEGLIGIBLE_SHARE * probe.rate else None


def _cannot_grow(probe: Probe) -> bool:
    return probe.rate <= SLOWEST_RATE and probe.is_infeasible and _credible(probe) is None


def _just_above(root: Exact, digits: int) -> Exact:
    return round_up(root + CLEARANCE * last_place(root, digits), digits)


def _feasible_end(bracket: Bracket, root: Exact | None, digits: int) -> Exact | None:
    """The rate at which to look for fluxes, once the bracket or Newton's root leaves no digit in doubt."""
    if bracket.infeasible is None:
        return bracket.feasible if bracket.feasible and bracket.feasible >= FASTEST_RATE else None
    unit = last_place(bracket.infeasible, digits)
    if root is not None and 0 < bracket.infeasible - root <= 2 * unit:
        return round_down(root - CLEARANCE * unit, digits)
    return (
        bracket.feasible if bracket.feasible and bracket.infeasible - bracket.feasible <= 2 * unit else None
    )
