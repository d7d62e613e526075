"""A result in double precision can have a good objective at a point that is no solution."""

from __future__ import annotations

from dataclasses import replace

from quadgrg.model.monitor import Monitor
from quadgrg.model.options import Options, Precision
from quadgrg.model.problem import Problem
from quadgrg.model.result import Result, Status
from quadgrg.verification.verify import verify_result


def with_point_checked(result: Result, problem: Problem, options: Options, monitor: Monitor) -> Result:
    """The result of a linear or quadratic solve, called inaccurate if it is double's and does not verify."""
    if options.precision is not Precision.DOUBLE or not result.success:
        return result
    if finding := verify_result(problem, result, False, monitor):
        return result
    message = f"the objective has {result.digits} digits, but {finding.message}; ask for digits=30"
    return replace(result, status=Status.INACCURATE, message=message)
