"""What can be said of a nonlinear solve that has reached no conclusion."""

from __future__ import annotations

from quadgrg.display.text import rounded
from quadgrg.driver.evidence import Evidence
from quadgrg.driver.linear.elastic import forgiveness
from quadgrg.driver.nonlinear.evaluations import Models
from quadgrg.driver.nonlinear.report import Tracker, float_advice, point_evidence, violation
from quadgrg.methods.basis.workspace import Termination
from quadgrg.methods.nonlinear.parts.iterate import Ending
from quadgrg.methods.nonlinear.second_order import Doubt
from quadgrg.model.result import Status


def best_point(claim: Status, message: str, tracker: Tracker) -> Evidence:
    """The evidence of an unfinished solve, with the best point that it reached, if any."""
    if tracker.best is None:
        return Evidence(claim=claim, message=message)
    message += "; x is the best point reached, which may be infeasible, and start= resumes from it"
    return point_evidence(claim, message, tracker.best)


def failure(endings: list[Ending], doubt: Doubt | None, tracker: Tracker, models: Models) -> Evidence:
    """The evidence once every attempt has been made. ``doubt`` is the weightiest that was met."""
    terminations = [termination for termination, _ in endings]
    if tracker.best is None:
        message = (
            "the functions or their derivatives are undefined at the start and at the points tried near "
            "it; give a start, or bounds, inside their domain"
        )
        return Evidence(claim=Status.FAILED, message=message)
    # A point that looked feasible in double is overruled only by the last run, which is the most precise.
    trusted = endings[-1:] if tracker.has_feasible_point else endings
    if any(termination is Termination.INFEASIBLE for termination, _ in trusted):
        best = min((iterate for _, iterate in trusted), key=violation)
        least = violation(best)
        size = f"{rounded(least, 2)}{forgiveness(least)}"
        message = f"the violation is locally least at x, where it is {size}; another start may do better"
        return point_evidence(Status.LOCALLY_INFEASIBLE, message, best)
    cause = doubt or "the functions may not be smooth there, or x runs off and no minimum is attained"
    if Termination.UNBOUNDED in terminations:
        cause = f"{Doubt.RUNS_OFF}, so a bound may be missing"
    if models.in_floats:
        cause += f"; {float_advice(models.in_floats)}"
    message = f"no method reached a point that could be confirmed as a minimum: {cause}"
    return best_point(Status.FAILED, message, tracker)
