"""The storage that the methods share, and the factorisation of the basis with its two repairs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import Any

import numpy as np

from quadgrg.arithmetic.base import Arithmetic
from quadgrg.arithmetic.exact import is_finite
from quadgrg.arithmetic.kernels import Number, Vector
from quadgrg.linalg.lu import LU
from quadgrg.linalg.reduced_hessian import reduced_hessian
from quadgrg.linalg.sparse import Lines, empty_lines, sparse_vector
from quadgrg.methods.partition import (
    AT_LOWER,
    BASIC,
    BETWEEN,
    RANDOM_RANGE,
    SUPERBASIC,
    Partition,
    Tolerances,
    compute_basics,
    compute_reduced_costs,
    copy_rows,
    dual_noise,
    largest_violation,
    make_nonbasic,
    place_nonbasics,
    refine_basics,
    set_state,
)
from quadgrg.methods.subspace import Subspace
from quadgrg.model.monitor import Monitor

# The bits of noise that the tolerances allow for in float64, where they are then 2e-9. A longer arithmetic
# gets the harder problems, so it spends this share of its further bits on more.
NOISE_BITS = 23
SHARE_OF_FURTHER_BITS = 0.2
# A tolerance stays this many times above the noise that is measured at each factorisation.
NOISE_FACTOR = 4
# Noise this many times the tolerance leaves nothing of the point worth keeping.
SWAMPED = 10**6
# A perturbation is this many times the tolerance, so that the ratio tests can see it.
PERTURBATION_FACTOR = 128
# Powers of epsilon. In float64 they give 5e-7, 7e-15 and 2e-13.
PIVOT_AGREEMENT = 0.4
NEGLIGIBLE_ENTRY = 0.9
DEPENDENCE = 0.8
# An exact arithmetic has no epsilon to take a perturbation from.
EXACT_PERTURBATION_BITS = 60

# x and z are recomputed with each factorisation, at about this cost in the units of its ``build_work``.
WORK_PER_MATRIX_ENTRY = 5.0

FALSE_ENDS_ALLOWED = 12
LOOSENING = 64
# Failed pivots and repairs that one run may have before its arithmetic is judged too short.
MAX_SETBACKS = 50


class Verdict(Enum):
    """How a method ended, as its arithmetic sees it. Only the driver's measurements make it a status."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


class Workspace:
    """The constraints  [A -I] x = 0,  lower <= x <= upper  and a point on them, in one arithmetic.

    ``columns`` holds [A -I]. Use it inside ``arithmetic.active()``: call ``start_from``, and then a method.
    """

    def __init__(self, arithmetic: Arithmetic, columns: Lines, height: int, monitor: Monitor) -> None:
        self.arithmetic, self.monitor = arithmetic, monitor
        self.height, self.size = height, len(columns.start)
        self.lu = LU(arithmetic, height, monitor.check)
        self.lu.negligible = arithmetic.tolerance(DEPENDENCE)
        self.lu.factors.drop = arithmetic.tolerance(NEGLIGIBLE_ENTRY)
        further_bits = (arithmetic.bits or 53) - 53
        with arithmetic.active():
            self.tolerance = arithmetic.epsilon * 2 ** (
                NOISE_BITS + round(SHARE_OF_FURTHER_BITS * further_bits)
            )
        """The primal and dual tolerance, wherever rounding noise is no larger."""
        self.noise = arithmetic.zero
        self.in_users_units: Callable[[Number], Any] = lambda value: value
        """Set by a driver that has scaled the objective."""
        self.after_report: Callable[[], None] | None = None
        """Lets a driver look at a run between two factorisations, and end it by raising."""
        self.superbasic_limit: int | None = None
        self._ends = 0
        self._tight: Number | None = None
        self.partition = self._new_partition(columns)
        self.subspace = self._new_subspace()
        self.setbacks = 0
        self.farkas_row: tuple[int, bool] | None = None
        """After INFEASIBLE: the basic variable that cannot reach its bounds, and whether it is below them."""
        self.bounds = (self.partition.lower, self.partition.upper)

    @property
    def states(self) -> np.ndarray:
        return np.array(self.partition.state, dtype=np.int8)

    @property
    def superbasics(self) -> list[int]:
        return [int(variable) for variable in self.subspace.variables[: self.subspace.count]]

    @property
    def is_fresh(self) -> bool:
        """Whether B has been factorised since it last changed."""
        return bool(self.partition.factors.updates == 0)

    def set_matrix_values(self, values: Vector) -> None:
        """New entries for the same pattern. Call ``refresh`` or ``start_from`` next."""
        self.partition.columns.value = values
        copy_rows(self.partition)

    def start_from(
        self, states: np.ndarray, x: Vector, bounds: tuple[Vector, Vector], same_basis: bool = False
    ) -> None:
        """Takes any states, with however many basic. ``x`` counts for those between their bounds.

        Superbasic variables become BETWEEN; ``ReducedGradient.release`` sets them free again. With
        ``same_basis``, the basic variables and the matrix are those of the last run, and the factors stay.
        """
        partition = self.partition
        states = np.where(states == SUPERBASIC, BETWEEN, states)
        unchanged = same_basis and np.array_equal(states >= AT_LOWER, self.states >= AT_LOWER)
        partition.state, partition.x, self.bounds = self.arithmetic.indices(states), x, bounds
        self.subspace.count = self.subspace.hessian.size = self._ends = 0
        if not unchanged:
            copy_rows(partition)
        self.restore_bounds()
        if same_basis:
            self.compute_basics()
        else:
            self.refresh()
        self.setbacks = 0

    def restore_bounds(self) -> None:
        """Undoes what a method did to the bounds, and puts the nonbasic variables on them."""
        self.partition.lower, self.partition.upper = map(self.arithmetic.vector, self.bounds)
        place_nonbasics(self.partition)

    def refresh(self) -> bool:
        """Factorises B afresh, repairing it if it is singular, and recomputes x_B. True if B changed."""
        basics = np.flatnonzero(self.states == BASIC)
        chosen = self.lu.factorise(self.partition.columns, basics, rook=len(basics) > self.height)
        changed = len(basics) != self.height or bool((chosen < 0).any())
        if changed and len(basics) == self.height:
            self.note_setback()
        self._adopt(chosen, basics if changed else None)
        return changed

    def rebalance(self, others: np.ndarray | None = None) -> bool:
        """Picks a better-conditioned B from its own columns, the superbasic ones and any others.

        True if B changed. R is then empty, and the variables left over are BETWEEN.
        """
        basics = np.flatnonzero(self.states == BASIC)
        candidates = np.concatenate([basics, np.array(self.superbasics, dtype=np.int64)])
        if others is not None:
            candidates = np.union1d(candidates, others)
        lower, upper = map(self.arithmetic.array, (self.partition.lower, self.partition.upper))
        candidates = candidates[lower[candidates] != upper[candidates]]
        chosen = self.lu.factorise(self.partition.columns, candidates, rook=True)
        changed = not np.array_equal(np.sort(chosen), basics)
        self._adopt(chosen, basics if changed else None)
        return changed

    def _adopt(self, chosen: np.ndarray, replaced: np.ndarray | None) -> None:
        partition = self.partition
        basic = np.where(chosen < 0, self.size - self.height + np.arange(self.height), chosen)
        if replaced is not None:
            self.hold_superbasics()
            for variable in np.setdiff1d(replaced, basic).tolist():
                if self.is_swamped:
                    partition.x[variable] = self.arithmetic.zero
                make_nonbasic(partition, variable, BETWEEN)
            for variable in np.setdiff1d(basic, replaced).tolist():
                set_state(partition, variable, BASIC)
        partition.basic = self.arithmetic.indices(basic)
        partition.factors.build_work += WORK_PER_MATRIX_ENTRY * partition.columns.used
        self.compute_basics()

    def compute_basics(self) -> None:
        """x_B, and the primal tolerance that its noise calls for."""
        compute_basics(self.partition)
        if self.tolerance:
            self.noise = refine_basics(self.partition)
            self.partition.tolerances.primal = self._above(self.noise) if self._tight is None else self._tight

    def compute_reduced_costs(self) -> None:
        """y and z, and the dual tolerance that their noise calls for."""
        compute_reduced_costs(self.partition)
        if self.tolerance:
            self.partition.tolerances.dual = self._above(dual_noise(self.partition))

    def _above(self, noise: Number) -> Number:
        least = self.tolerance * LOOSENING ** max(self._ends - FALSE_ENDS_ALLOWED, 0)
        return max(least, NOISE_FACTOR * noise) if is_finite(noise) else self.arithmetic.infinity

    @contextmanager
    def tightened(self, tolerance: Number) -> Iterator[None]:
        """Uses this primal tolerance, whatever the noise."""
        self._tight, usual = tolerance, self.partition.tolerances.primal
        self.partition.tolerances.primal = tolerance
        try:
            yield
        finally:
            self._tight, self.partition.tolerances.primal = None, usual

    def report(self, value: Number | None) -> None:
        """Tells the monitor the objective's value, and the largest violation of the scaled bounds."""
        self.monitor.report(
            None if value is None else self.in_users_units(value), largest_violation(self.partition)
        )
        if self.after_report:
            self.after_report()

    def hold_superbasics(self) -> None:
        """Makes every superbasic variable nonbasic where it is, and empties R."""
        for variable in self.superbasics:
            make_nonbasic(self.partition, variable, BETWEEN)
        self.subspace.count = self.subspace.hessian.size = 0

    def note_setback(self) -> None:
        """Rounding has spoilt a pivot or the basis: from now on the LU puts stability before sparsity."""
        self.setbacks += 1
        self.lu.threshold = self.arithmetic.ratio(1, 2)

    def note_end(self) -> None:
        """A method seems to have ended, and is about to recompute its point to make sure.

        If that keeps showing violations, they are noise that the estimate missed, and the tolerances rise.
        """
        self._ends += 1
        self.setbacks += self._ends > FALSE_ENDS_ALLOWED

    @property
    def is_swamped(self) -> bool:
        """Whether B is so ill-conditioned that x_B means nothing."""
        return not self.noise <= SWAMPED * self.tolerance

    @property
    def is_exhausted(self) -> bool:
        return self.setbacks > MAX_SETBACKS

    def _new_partition(self, columns: Lines) -> Partition:
        arithmetic, height, size, space = self.arithmetic, self.height, self.size, self.arithmetic.index_space
        with arithmetic.active():
            perturbation = PERTURBATION_FACTOR * self.tolerance or arithmetic.ratio(
                1, 2**EXACT_PERTURBATION_BITS
            )
            tolerances = Tolerances(
                primal=self.tolerance,
                dual=self.tolerance,
                pivot=self.tolerance,
                agreement=arithmetic.tolerance(PIVOT_AGREEMENT),
                perturbation=perturbation / RANDOM_RANGE,
            )
        vectors: dict[str, Any] = {
            name: arithmetic.zeros(size) for name in ("lower", "upper", "x", "gradient", "z")
        }
        partition = Partition(
            height=height,
            size=size,
            columns=columns,
            rows=empty_lines(arithmetic, height, columns.used),
            movable=space(height),
            place=space(columns.used),
            origin=space(columns.used),
            factors=self.lu.factors,
            **vectors,
            y=sparse_vector(arithmetic, height),
            state=arithmetic.indices(np.full(size, AT_LOWER)),
            basic=space(height),
            column=sparse_vector(arithmetic, height),
            inverse_row=sparse_vector(arithmetic, height),
            pivot_row=sparse_vector(arithmetic, size + 1),
            seen=space(size),
            edge_weight=arithmetic.estimates(size, 1.0),
            tolerances=arithmetic.record(tolerances),
            careful=False,
            degenerate_steps=0,
            zero=arithmetic.zero,
            one=arithmetic.one,
            infinity=arithmetic.infinity,
        )
        partition = arithmetic.record(partition)
        copy_rows(partition)
        return partition

    def _new_subspace(self) -> Subspace:
        arithmetic, size = self.arithmetic, self.size
        subspace = Subspace(
            partition=self.partition,
            hessian=reduced_hessian(arithmetic),
            count=0,
            variables=arithmetic.index_space(size),
            direction=arithmetic.zeros(size),
            rate=arithmetic.zero,
            curved=False,
            growth=0.0,
            step=arithmetic.zero,
            blocking_row=-1,
            blocking_position=-1,
            blocking_state=AT_LOWER,
            price_weight=arithmetic.estimates(size, 1.0),
            in_reference=arithmetic.index_space(size),
        )
        return arithmetic.record(subspace)
