"""Linear rows that conflict: by how much, and the least widening that forgives rounding in their data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from quadgrg.arithmetic.exact import ONE, ZERO, Exact, binary_value, is_finite
from quadgrg.driver.linear import solve_linear
from quadgrg.model.monitor import InnerMonitor, Monitor, Stopped
from quadgrg.model.numbers import present
from quadgrg.model.options import Options
from quadgrg.model.problem import Problem
from quadgrg.model.result import Result, Status
from quadgrg.model.summary import rounded

# A conflict under this is more likely the rounding of doubles in the data than a fault in the model.
_ROUNDING = 1e-6


def linear_part(problem: Problem) -> Problem:
    """The bounds and the linear rows, with no objective."""
    freed = set(problem.nonlinear.rows.tolist()) if problem.nonlinear else set()
    return replace(
        problem,
        cost=[ZERO] * problem.shape[1],
        offset=ZERO,
        maximize=False,
        hessian=None,
        nonlinear=None,
        row_lower=[-math.inf if row in freed else bound for row, bound in enumerate(problem.row_lower)],
        row_upper=[math.inf if row in freed else bound for row, bound in enumerate(problem.row_upper)],
    )


def solve_aside(problem: Problem, monitor: Monitor) -> Result:
    """Solves a linear problem of our own making, on the solve's clock but out of the user's sight."""
    with monitor.stage("linear rows", "high precision"):
        result = solve_linear(problem, Options(), InnerMonitor(monitor))
    if result.status is Status.LIMIT:
        raise Stopped(result.message.partition(";")[0])
    return result


def least_violations(problem: Problem, monitor: Monitor) -> list[Exact] | None:
    """What to add to each linear row, least in total, to make them hold together. None if nothing would."""
    plain = linear_part(problem)
    height, width = plain.shape
    added = range(width, width + 2 * height)
    elastic = replace(
        plain,
        matrix=plain.matrix.extended(
            (height, added.stop), [*range(height)] * 2, added, [ONE] * height + [-ONE] * height
        ),
        cost=[*plain.cost, *[ONE] * len(added)],
        lower=[*plain.lower, *[ZERO] * len(added)],
        upper=[*plain.upper, *[math.inf] * len(added)],
        variable_names=[f"x{index}" for index in range(added.stop)],
        initial=None,
    )
    result = solve_aside(elastic, monitor)
    if not result.success or result.x is None:
        return None
    amounts = [binary_value(value) for value in result.x[width:]]
    return [up - down for up, down in zip(amounts[:height], amounts[height:], strict=True)]


def describe_conflict(problem: Problem, monitor: Monitor) -> str:
    """A sentence to follow the news that the linear rows are infeasible."""
    if not (violations := least_violations(problem, monitor)):
        return ""
    worst = max(map(abs, violations))
    text = f"; the least total violation is {rounded(sum(map(abs, violations)), 2)}"
    if worst >= _ROUNDING:
        return text
    suggested = f"1e{math.ceil(math.log10(max(4 * float(worst), 1e-300)))}"
    return f"{text}, which may be rounding in the data: feasibility_tolerance={suggested} forgives it"


def forgiving(
    solve: Callable[[Problem], Result], problem: Problem, tolerance: Exact, monitor: Monitor
) -> Result:
    """Solves the problem or, if it is infeasible within the tolerance, that with its rows widened."""
    result = solve(problem)
    if result.status is not Status.INFEASIBLE:
        return result
    try:
        violations = least_violations(problem, monitor)
    except (Stopped, KeyboardInterrupt) as stop:
        return Result(status=Status.LIMIT, message=str(stop) or "interrupted", stages=monitor.stages)
    if not violations or max(map(abs, violations)) > tolerance:
        return result
    # Twice the violation, which is known only to some digits, leaves room for certain.
    widths = [max(-tolerance, min(2 * violation, tolerance)) for violation in violations]
    widened = replace(
        problem,
        row_lower=[
            _moved(bound, -max(width, ZERO)) for bound, width in zip(problem.row_lower, widths, strict=True)
        ],
        row_upper=[
            _moved(bound, -min(width, ZERO)) for bound, width in zip(problem.row_upper, widths, strict=True)
        ],
    )
    result, widest = solve(widened), max(map(abs, widths))
    residuals = result.residuals
    if residuals:
        residuals = residuals._replace(primal=present(binary_value(residuals.primal) + widest, 3))
    note = f"; this is with {sum(map(bool, widths))} of the rows widened, by at most {rounded(widest, 2)}"
    return replace(result, message=result.message + note, residuals=residuals)


def _moved(bound: Exact, amount: Exact) -> Exact:
    return bound + amount if amount and is_finite(bound) else bound
