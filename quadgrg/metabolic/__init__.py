"""Analyses of metabolic models: variability, knock-outs, sweeps, and why a model cannot grow."""

from quadgrg.metabolic.conflicts import Conflict, conflict
from quadgrg.metabolic.live_models import as_problem
from quadgrg.metabolic.parsimony import parsimonious
from quadgrg.metabolic.ranges import blocked_reactions, variability
from quadgrg.metabolic.screens import knockouts, sweep
from quadgrg.metabolic.table import Table

__all__ = [
    "Conflict",
    "Table",
    "as_problem",
    "blocked_reactions",
    "conflict",
    "knockouts",
    "parsimonious",
    "sweep",
    "variability",
]
