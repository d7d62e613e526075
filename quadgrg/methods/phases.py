"""Solves a linearly constrained problem: dual steps to a feasible point, then the reduced-gradient method."""

from __future__ import annotations

from collections.abc import Iterable

from quadgrg.methods.dual_simplex import DualSimplex
from quadgrg.methods.objectives import Objective
from quadgrg.methods.partition import compute_basics, largest_violation
from quadgrg.methods.reduced_gradient import ReducedGradient
from quadgrg.methods.workspace import Verdict, Workspace

# Each method, on removing its perturbation, may leave the other a little to do. This rarely goes on.
MAX_ALTERNATIONS = 8


def minimise(
    workspace: Workspace,
    objective: Objective,
    cold: bool = False,
    superbasics: Iterable[int] = (),
    max_iterations: float = float("inf"),
) -> Verdict:
    """Runs from the workspace's point. ``superbasics`` were so at the solution that it starts from."""
    partition, monitor = workspace.partition, workspace.monitor
    last_iteration = monitor.iterations + max_iterations
    for _ in range(MAX_ALTERNATIONS):
        if largest_violation(partition) > partition.tolerances.primal:
            superbasics = [*superbasics, *workspace.superbasics]
            verdict = DualSimplex(workspace, objective).run(cold, last_iteration - monitor.iterations)
            if verdict is not Verdict.OPTIMAL:
                return verdict
        method = ReducedGradient(workspace, objective)
        method.release(superbasics)
        verdict = method.run(last_iteration - monitor.iterations)
        workspace.restore_bounds()
        compute_basics(partition)
        if verdict is Verdict.FAILED or not largest_violation(partition) > partition.tolerances.primal:
            return verdict
        cold, superbasics = False, ()
    return Verdict.FAILED
