"""Solves a nonlinear program: a method in double, then Newton's method and the checks in high precision.

A method's termination is only a hint. A point is optimal once its digits are measured, its reduced costs
have the right signs, and ``doubts`` has found neither a lower point nor a reason to suspect one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.exact import ZERO, Exact, bits_for
from quadgrg.arithmetic.kernels import Number
from quadgrg.driver.evidence import Evidence
from quadgrg.driver.linear.elastic import describe_conflict, linear_part, solve_auxiliary
from quadgrg.driver.nonlinear.cutting_planes import descend_from_kink, objective_has_kink
from quadgrg.driver.nonlinear.doubts import (
    FLOAT_KINK_SHARE,
    has_soaring_multipliers,
    objection_to,
    without_shared_digits,
)
from quadgrg.driver.nonlinear.epigraph import without_additions, without_kinks
from quadgrg.driver.nonlinear.error_bounds import Measured
from quadgrg.driver.nonlinear.failure import best_point, failure
from quadgrg.driver.nonlinear.fixed_precision import solve_in
from quadgrg.driver.nonlinear.high_precision import measure
from quadgrg.driver.nonlinear.near_ties import MOST_DIGITS, digits_for_rows, digits_for_slopes
from quadgrg.driver.nonlinear.quadratic import with_objective_as_expression
from quadgrg.driver.nonlinear.report import (
    Tracker,
    point_evidence,
    solution_evidence,
)
from quadgrg.driver.nonlinear.scales import ScaledModels
from quadgrg.driver.nonlinear.start import (
    barrier_start,
    centred,
    nudged,
    starting_multipliers,
    starting_values,
    with_chosen_basis,
)
from quadgrg.driver.nonlinear.strategy import (
    BARRIER,
    FEASIBLE_SQP,
    LAST_RESORT,
    Attempt,
    attempts,
    is_large,
    polish,
    run_attempt,
    run_barrier,
)
from quadgrg.driver.nonlinear.tails import Tails, without_gain_downhill
from quadgrg.driver.nonlinear.unboundedness import is_clear_ahead, linear_ray
from quadgrg.driver.precisions import Precisions
from quadgrg.driver.warm_start import Start
from quadgrg.errors import InputError
from quadgrg.expressions.lazy import lazy
from quadgrg.methods.basis.workspace import Termination
from quadgrg.methods.nonlinear.parts.evaluation import ProblemEvaluation
from quadgrg.methods.nonlinear.parts.iterate import Ending, Iterate
from quadgrg.methods.nonlinear.second_order import Doubt
from quadgrg.methods.nonlinear.starting_point import satisfy_linear_rows
from quadgrg.model.monitor import Monitor
from quadgrg.model.options import Options, Precision
from quadgrg.model.problem import Problem
from quadgrg.model.result import Status

# A method may stall at a solution. Up to this many rows and variables, the point is measured to find out.
_LARGEST_STALL_MEASURED = 3000
# Saddles left, and active sets mended, on the way from one method's end to a solution.
_MAX_ROUNDS = 30
# A diverging run whose objective has fallen by less than this factor is creeping towards an infimum instead.
_UNBOUNDED_FALL = 10**15
# A method gives up when x has grown by 1e50, or the objective has fallen by 1e100. It must do so this often,
# each time from where it stopped, before the problem is called unbounded.
_DIVERGENCES = 3
# With fewer digits than these, a point is not even called inaccurate.
_FEWEST_DIGITS = 6
# A doubt that has arisen this often is final. One that is not listed may be removed by any later attempt.
_PATIENCE = {
    Doubt.RUNS_OFF: 1,
    Doubt.PLATEAU: 1,
    Doubt.UNDECIDED_ROWS: 1,
    Doubt.NO_MULTIPLIERS: 2,
    Doubt.KINK: 3,
    Doubt.VIOLATED_ROW: 3,
}
# Each cutting plane costs an LP. A way down from a kink is sought so often, up to so many rows and variables.
_MAX_KINK_DESCENTS = 3
_LARGEST_WITH_CUTTING_PLANES = 60
# From there a method gets this many iterations, since it may well zigzag along the kink.
_STEPS_FROM_KINK = 30
# A point within this share of its scale from a kink is at it, and not at a smooth minimum nearby.
_RIGHT_AT_KINK = 2.0**-40


class AttemptEnd(NamedTuple):
    """Where a method ended, and where it began."""

    attempt: Attempt
    termination: Termination
    iterate: Iterate
    start: Iterate


class NonlinearDriver:
    """A ``driver.solve.Driver`` whose stages hand on an iterate.

    Where high precision refutes the first attempt's point, the further attempts are made, in double again.
    """

    def __init__(self, problem: Problem, options: Options, monitor: Monitor) -> None:
        if options.precision is Precision.EXACT:
            raise InputError(
                "precision='exact' is for linear and convex quadratic problems; use digits= instead"
            )
        self._original = with_objective_as_expression(problem)
        smooth = without_kinks(self._original) if options.method == "auto" else None
        self.problem = smooth or self._original
        """The problem that is solved. It may have more variables and rows than the user's."""
        self.options = options
        self.monitor = monitor
        self.models = ScaledModels(self.problem, Precisions(options.arithmetic), monitor.check)
        self.tracker = Tracker(options, monitor, shown_variables=problem.shape[1])
        self._x0: list[Exact] = []
        self._y0: list[Exact] = []
        self._attempts: Iterator[Attempt] = iter(())
        self._digits = options.digits_to_reach
        """Those that are asked for, or more once a near tie has needed them."""
        self._divergences = 0
        self._tails = Tails(self.models, monitor)
        self._endings: list[Ending] = []
        self._doubts: list[Doubt] = []
        self._final_doubt: Doubt | None = None
        """A doubt that further attempts would only meet again."""
        self._in_tail: Measured | None = None
        """The point that was last measured, if x seemed to run off from it."""
        self._kink_ends: list[np.ndarray] = []
        """The x at which each descent from a kink has ended."""
        self._inaccurate: Evidence | None = None
        """The best solution so far that has too few digits."""

    def solve_double(self, start: Start | None) -> AttemptEnd | None:
        """Makes the first attempt, from the x and y of ``start``; None if it found no point to start from."""
        x0 = starting_values(self._original, start)
        added_variables = self.problem.shape[1] - len(x0)
        self._x0 = x0 + [ZERO] * added_variables
        self._y0 = starting_multipliers(self.problem, start)
        if self._has_crossed_bounds:
            return None
        is_warm = getattr(start, "x", None) is not None
        with self.monitor.stage("double", self.models.double.name):
            x = self.models.double.array(self._x0)
            # In a large solution the many tiny values are only near their bounds, and no sign of small units.
            if self.models.black_boxes or not (is_warm and is_large(self.models)):
                self.models.fit_to_start(x)
            self.models.check_callbacks(x, bits_for(self._digits))
        self._attempts = attempts(self.models, self.options, is_warm=is_warm)
        return self._try(next(self._attempts), self.models.double, self._x0)

    def solve_high_precision(self, start: AttemptEnd | None, digits: int) -> Evidence:
        self._digits = digits
        return self._for_user(self._first_conclusion(start))

    def solve_at_precision(self, start: AttemptEnd | None, precision: Precision | int) -> Evidence:
        if start is None:
            return Evidence(claim=Status.FAILED)
        models = self.models
        arithmetic = models.precisions.fixed(precision, models.double, models.extended)
        name = "double" if arithmetic is models.double else "fixed precision"
        with self.monitor.stage(name, arithmetic.name):
            return self._for_user(solve_in(arithmetic, start.iterate, models, self.monitor))

    def point_reached(self, claim: Status, message: str) -> Evidence:
        return self._for_user(best_point(claim, message, self.tracker))

    def _for_user(self, evidence: Evidence) -> Evidence:
        """The evidence without the variables and rows that replaced kinks."""
        return evidence if self.problem is self._original else without_additions(evidence, self._original)

    def _first_conclusion(self, first: AttemptEnd | None) -> Evidence:
        """Goes through the attempts, until one leads to a solution or to a proof that there is none."""
        if self._has_crossed_bounds:
            proof = solve_auxiliary(replace(self.problem, nonlinear=None), self.monitor)
            return replace(proof, double_end=None)
        for end in chain([first], self._further_attempts()):
            evidence = self._conclude(end) if end else None
            evidence = evidence or self._linear_infeasibility
            if evidence:
                return evidence
            if self._final_doubt:
                break
        doubt = self._final_doubt or next(iter(self._doubts), None)
        return self._inaccurate or failure(self._endings, doubt, self.tracker, self.models)

    def _further_attempts(self) -> Iterator[AttemptEnd | None]:
        """Makes each remaining attempt when it is asked for, and last one in high precision throughout."""
        for attempt in self._attempts:
            yield self._try(attempt, self.models.double, self._x0)
        if not self.models.in_floats:
            x = self.tracker.best.point.x if self.tracker.best else self._x0
            yield self._try(LAST_RESORT, self.models.extended, x)

    def _try(self, attempt: Attempt, arithmetic: Arithmetic, x: Iterable[Number]) -> AttemptEnd | None:
        """Makes an attempt from x; None if no point near x satisfies the linear rows and is in the domain."""
        model = self.models.at(arithmetic)
        with self._stage(arithmetic), arithmetic.active():
            x0 = arithmetic.array(x)
            x0 = nudged(model, centred(model, x0) if attempt.is_centred else x0, attempt.nudge)
            if attempt.method == BARRIER.method:
                start = barrier_start(model, x0, self._y0)
            else:
                start = satisfy_linear_rows(model, x0, self.monitor)
        if isinstance(start, Termination):
            return None
        first_iterate = with_chosen_basis(start, self.problem, self.options)
        termination, iterate = self._run(attempt, first_iterate, arithmetic)
        return AttemptEnd(attempt, termination, iterate, start)

    def _stage(self, arithmetic: Arithmetic) -> AbstractContextManager[None]:
        name = "double" if arithmetic is self.models.double else "high precision"
        return self.monitor.stage(name, arithmetic.name)

    def _run(self, attempt: Attempt, iterate: Iterate, arithmetic: Arithmetic) -> Ending:
        """Runs a method in this arithmetic, from an iterate of any, and records where it ended."""
        model = self.models.at(arithmetic)
        with self._stage(arithmetic), arithmetic.active():
            start = iterate if iterate.point.model is model else iterate.moved_to(model)
            if not start.point.is_defined:
                return Termination.FAILED, iterate
            observe = self.tracker.observe
            if attempt.method == BARRIER.method:
                self.tracker.remember(start)  # The method leaves it at once, and may end higher.
                termination, end = run_barrier(attempt, start, self.models, self.monitor, observe)
            else:
                termination, end = run_attempt(attempt, start, self.options, self.monitor, observe)
            self.tracker.remember(end)
        self._endings.append((termination, end))
        return termination, end

    def _conclude(self, end: AttemptEnd) -> Evidence | None:
        """Measures where a method ended, and goes back to a method for as long as that is not a minimum.

        Returns None if the next attempt is needed.
        """
        attempt, termination, iterate, start = end
        attempt = attempt._replace(is_warm=True)
        longer_arithmetics = self._longer_arithmetics()
        for _ in range(_MAX_ROUNDS):
            # 1. Prove a diverging run unbounded, or follow it further in an arithmetic of wider range.
            if termination is Termination.UNBOUNDED:
                if is_clear_ahead(iterate, start):
                    self._divergences += 1
                evidence = self._linear_infeasibility or self._unbounded(iterate, start)
                if evidence or self._divergences >= _DIVERGENCES or self.models.in_floats:
                    return evidence
                wider = self.models.precisions.of_bits(bits_for(self._digits))
                termination, iterate = self._run(LAST_RESORT, iterate, wider)
                continue

            # 2. Measure the point, and look for a lower one nearby.
            if not self._is_worth_measuring(attempt, termination):
                return None
            measured, lower = self._measure(iterate)

            # 3. From a saddle, run the method again.
            if lower:
                self.models.fit(lower.point.x)
                termination, iterate = self._run(attempt, lower, self.models.double)
                if attempt.method == BARRIER.method and _has_climbed((termination, iterate), lower):
                    attempt = FEASIBLE_SQP  # It never climbs.
                    termination, iterate = self._run(attempt, lower, self.models.double)
                if iterate.point.objective < lower.point.objective or not self.models.is_tiny:
                    end = end._replace(iterate=iterate)
                    continue
                iterate = lower  # The descent is too slight for double to follow.

            # 4. Accept a minimum that has its digits.
            if measured and (evidence := self._solution(measured, end)):
                return evidence

            # 5. The method may have stopped only because a variable's scale is far from the one assumed.
            if self.models.fit(iterate.point.x):
                self._forget_doubts()
                termination, iterate = self._run(attempt, iterate, self.models.double)
                end = end._replace(iterate=iterate)
                continue

            # 6. Or it may have stopped at a kink.
            if lower := self._leave_kink(iterate):
                self._final_doubt = None
                termination, iterate = self._run(
                    attempt._replace(max_iterations=_STEPS_FROM_KINK), lower, self.models.double
                )
                end = end._replace(iterate=iterate)
                continue

            # 7. Or in a tail that ends at a bound.
            if self._in_tail:
                with self._stage(self.models.extended):
                    lower = self._tails.end_of(self._in_tail)
                if lower:
                    self._forget_doubts()
                    termination, iterate = self._run(attempt, lower, self.models.double)
                    end = end._replace(iterate=iterate)
                    continue
                level = without_gain_downhill(self._in_tail, self._digits)
                if level and (evidence := self._solution(level, end)):
                    return evidence

            # 8. Otherwise the active set may be wrong, so go on with a method in more precision.
            if termination is Termination.FAILED or self._final_doubt:
                return None
            arithmetic = next(longer_arithmetics, None)
            if arithmetic is None or self._linear_infeasibility:
                return None
            rough = iterate
            termination, iterate = self._run(polish(iterate), iterate, arithmetic)
            # Only a small problem can afford the factors with which Newton's method may reach such a point.
            if is_large(self.models) and has_soaring_multipliers(rough, iterate):
                self._note(Doubt.NO_MULTIPLIERS)
                return None
        return None

    def _forget_doubts(self) -> None:
        self._doubts.clear()
        self._final_doubt = None

    def _note(self, doubt: Doubt) -> None:
        self._doubts.append(doubt)
        if self._doubts.count(doubt) >= _PATIENCE.get(doubt, math.inf):
            self._final_doubt = doubt

    def _leave_kink(self, iterate: Iterate) -> Iterate | None:
        """A lower point, if the objective has a kink here and a way down from it is found."""
        models = self.models
        assert isinstance(iterate.point, ProblemEvaluation)
        if sum(self.problem.shape) > _LARGEST_WITH_CUTTING_PLANES or not iterate.point.has_switches:
            return None
        arithmetic = models.double if models.in_floats else models.extended
        with self._stage(arithmetic), arithmetic.active():
            start = iterate.moved_to(models.at(arithmetic))
            scales = arithmetic.array(models.scales(start.point.x))
            if not (start.point.is_defined and objective_has_kink(start, FLOAT_KINK_SHARE * scales)):
                return None
            lower = None
            is_known = any((abs(start.point.x - x) <= _RIGHT_AT_KINK * scales).all() for x in self._kink_ends)
            if len(self._kink_ends) < _MAX_KINK_DESCENTS and not is_known:
                lower = descend_from_kink(start, scales, self.monitor)
            if lower:
                self._kink_ends.append(lower.point.x)
                self.tracker.remember(lower)
            elif models.in_floats or objective_has_kink(start, _RIGHT_AT_KINK * scales):
                self._final_doubt = Doubt.KINK
        return lower

    def _is_worth_measuring(self, attempt: Attempt, termination: Termination) -> bool:
        if termination is Termination.FAILED:
            return attempt.method != BARRIER.method and sum(self.problem.shape) <= _LARGEST_STALL_MEASURED
        return termination is not Termination.INFEASIBLE

    def _longer_arithmetics(self) -> Iterator[Arithmetic]:
        if not self.models.in_floats:
            yield from self.models.precisions.nonlinear_ladder(bits_for(self._digits), self.models.extended)

    def _measure(self, iterate: Iterate) -> tuple[Measured | None, Iterate | None]:
        """Returns a stationary point against which nothing was found, or a lower point, or neither."""
        models = self.models
        monitor = self.monitor
        self._in_tail = None
        name = "measure" if self.options.working_precision else "last digits"
        with monitor.stage(name, models.precisions.name):
            is_past_double = iterate.point.model.arithmetic is not models.double
            if models.black_boxes:
                models.fit(iterate.point.x)
            models.check_callbacks(iterate.point.x, bits_for(self._digits))
            observe = self.tracker.observe
            measured = measure(iterate, models, self._digits, monitor, observe, insist=is_past_double)
            # A flat point that is not stationary still has a direction to try.
            if measured is None or not (measured.is_stationary or measured.run.is_flat):
                return None, None
            finding = objection_to(measured, self._digits, self.tracker.rivals, models, monitor)
            if isinstance(finding, Iterate):
                return None, finding
            if not measured.is_stationary:
                return None, None
            digits = self._digits_to_decide(measured, finding)
            if digits > max(MOST_DIGITS, self._digits):
                finding = Doubt.UNDECIDED_ROWS
            elif digits > self._digits:
                self._digits = digits
                return self._measure(measured.run.iterate)
            if finding:
                self._note(finding)
                self._in_tail = measured if finding is Doubt.RUNS_OFF else None
                return None, None
            return without_shared_digits(measured, monitor), None

    def _digits_to_decide(self, measured: Measured, doubt: Doubt | None) -> int:
        """The digits at which a point that may yet be accepted is clear of near ties."""
        if self.models.in_floats or doubt not in (None, Doubt.RUNS_OFF):
            return self._digits
        digits = digits_for_rows(measured, self._digits, self.models, self.monitor)
        # In a tail the slopes are tiny by nature, and ``Tails`` bounds what they can gain.
        return digits if doubt else digits_for_slopes(measured, digits, self.models)

    def _solution(self, measured: Measured, end: AttemptEnd) -> Evidence | None:
        """The evidence of a minimum; None where another method, or more precision, may find more digits."""
        evidence = solution_evidence(measured, self.models.in_floats)
        if self.models.in_floats:
            return evidence
        evidence = replace(evidence, double_end=end)
        digits = measured.point.digits
        if digits >= self.options.digits_required:
            return evidence
        best = self._inaccurate.point if self._inaccurate else None
        digits_to_keep = best.digits + 1 if best else _FEWEST_DIGITS
        if digits >= digits_to_keep:
            self._inaccurate = evidence
        return None

    @lazy
    def _has_crossed_bounds(self) -> bool:
        problem = self.problem
        bounds = zip([*problem.lower, *problem.row_lower], [*problem.upper, *problem.row_upper], strict=True)
        return any(lower > upper for lower, upper in bounds)

    @lazy
    def _linear_infeasibility(self) -> Evidence | None:
        """The proof that the linear rows and the bounds cannot hold together, if they cannot."""
        if self.models.layout.nonlinear_rows.all():
            return None
        proof = solve_auxiliary(linear_part(self.problem), self.monitor, self.options.digits)
        if proof.claim is not Status.INFEASIBLE:
            return None
        message = proof.message + describe_conflict(self.problem, self.monitor)
        return replace(proof, message=message, double_end=None)

    def _unbounded(self, iterate: Iterate, start: Iterate) -> Evidence | None:
        """The evidence that a run which diverged from ``start`` shows an unbounded problem, if it does."""
        ray = linear_ray(self.problem, iterate, self.monitor)
        if ray is not None:
            message = (
                "the objective improves without end along unbounded_ray; a bound or a row may be missing"
            )
            return replace(
                point_evidence(Status.UNBOUNDED, message, iterate), unbounded_ray=ray, is_verifiable=True
            )
        has_fallen = iterate.point.objective < -_UNBOUNDED_FALL * (1 + abs(start.point.objective))
        # Functions in floats cannot be followed any further.
        divergences_needed = 1 if self.models.in_floats else _DIVERGENCES
        if not has_fallen or self._divergences < divergences_needed:
            return None
        message = "the objective improves without end, and x is far along the way; a bound may be missing"
        return point_evidence(Status.UNBOUNDED, message, iterate)


def _has_climbed(ending: Ending, start: Iterate) -> bool:
    """Whether a method has failed, or ended higher than it began by more than rounding."""
    termination, end = ending
    rise = end.point.objective - end.point.model.arithmetic.number(start.point.objective)
    return termination is not Termination.OPTIMAL or bool(rise > end.point.noise(1, end.y))
