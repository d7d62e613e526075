"""A point that fails to be a degenerate solution by far less than the rounding is no solution."""

from fractions import Fraction

import numpy as np
import pytest

import quadgrg
from precision_tests.support.nonlinear_problems import MP, assert_solved, at_least, equal, untraceable
from precision_tests.support.references import correct_digits

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

GAP = Fraction(1, 10**120)


def in_a_corner(row, least=-300, **keywords):
    """Minimises from the corner x = least, y = 1, where the row binds too."""
    bounds = [(least, least + 1), (1, None)]
    return quadgrg.minimize(sum, [least, 1], bounds=bounds, constraints=at_least(row), **keywords)


@pytest.mark.parametrize(
    "row",
    [
        lambda x: 1 - x[1] - np.exp(x[0]),
        lambda x: 1 - x[1] ** 2 - np.exp(-300 - (x[0] + 300) ** 2),
        lambda x: np.tanh(-x[0]) - x[1],
        lambda x: 1 - (1 + GAP) * x[1] ** 2,
        lambda x: 1 - GAP - x[1] ** 2,
        lambda x: 1 - x[1] - (np.exp(x[0]) if x[0] < 0 else 1 + x[0]),
        untraceable(lambda x: 1 - x[1] - np.exp(x[0])),
    ],
    ids=["tail", "tail without slope", "only a slope", "weight", "row bound", "branch", "black box"],
)
def test_a_term_under_the_rounding_leaves_no_feasible_point(row):
    assert in_a_corner(row).status in ("locally_infeasible", "failed")


@pytest.mark.parametrize("keywords", [{}, {"digits": 8}, {"arithmetic": "mpmath"}], ids=str)
def test_the_violation_that_is_reported_is_the_true_one(keywords):
    result = in_a_corner(lambda x: 1 - x[1] - np.exp(x[0]), **keywords)
    assert result.status == "locally_infeasible"
    assert "where it is 5.1e-131" in result.message


@pytest.mark.parametrize(
    ("bounds", "rows"),
    [
        ([(GAP, 1), (1, 2)], at_least(lambda x: 1 - x[0] - x[1])),
        ([(0, 1), (1 + GAP, 2)], at_least(lambda x: 1 - x[0] - x[1])),
        ([(0, 1), (1, 2)], at_least(lambda x: 1 - x[0] - (1 + GAP) * x[1])),
        (None, [equal(lambda x: x[0] + x[1] - 2), equal(lambda x: x[0] + x[1] - 2 - GAP)]),
    ],
    ids=["tiny bound", "long bound", "long coefficient", "equations"],
)
def test_linear_rows_that_just_conflict_are_proved_to(bounds, rows):
    result = quadgrg.minimize(lambda x: np.exp(x).sum(), [1, 1], bounds=bounds, constraints=rows)
    assert (result.status, result.proved) == ("infeasible", True)


@pytest.mark.parametrize("least", [-(10**5), -(10**10)], ids=["too many digits", "underflow"])
def test_a_term_past_any_precision_leaves_doubt(least):
    result = in_a_corner(lambda x: 1 - x[1] - np.exp(x[0]), least)
    assert result.status == "failed"
    assert "too small to resolve" in result.message


def two_discs(gap):
    discs = [at_least(lambda x: 1 - x @ x), at_least(lambda x: 1 - gap - (x[0] - 2) ** 2 - x[1] ** 2)]
    return quadgrg.minimize(sum, [1, 0.1], constraints=discs)


@pytest.mark.parametrize("gap", [Fraction(1, 10**25), GAP], ids=["1e-25", "1e-120"])
def test_discs_that_nearly_touch_share_no_point(gap):
    assert two_discs(gap).status in ("locally_infeasible", "failed")


def test_discs_that_just_overlap_have_their_digits():
    assert_solved(two_discs(-GAP), 1, [1, -MP.sqrt(MP.mpf(10) ** -120 / 2)])


def on_a_multiple_root(power, gap):
    row = equal(lambda x: (x[1] ** 2 - 2) ** power + gap(x[0]))
    return quadgrg.minimize(lambda x: x[0], [1, 1], bounds=[(1, 2), (None, None)], constraints=row)


@pytest.mark.parametrize("power", [2, 4, 6, 8])
def test_a_multiple_root_is_feasible(power):
    result = on_a_multiple_root(power, lambda x: 0)
    assert_solved(result, 1)
    assert correct_digits(result.x[1], MP.sqrt(2)) >= result.x_digits


@pytest.mark.parametrize("power", [2, 4])
def test_a_multiple_root_that_is_just_missed_is_not(power):
    result = on_a_multiple_root(power, lambda x: np.exp(600 * x - 1500))
    assert result.status in ("locally_infeasible", "failed")


def test_a_term_that_makes_room_is_no_conflict():
    assert_solved(in_a_corner(lambda x: 1 - x[1] + np.exp(x[0])), -299, [-300, 1])


def test_a_variable_that_takes_up_the_term_has_its_digits():
    row = at_least(lambda x: 1 - x[1] - np.exp(x[0]) + x[2])
    result = quadgrg.minimize(sum, [-300, 1, 0], bounds=[(-300, 0), (1, 2), (0, 1)], constraints=row)
    assert_solved(result, -299, [-300, 1, MP.exp(-300)])


@pytest.mark.parametrize("least", [-(10**5), -(10**10)])
def test_a_tiny_term_outside_the_dependent_rows_is_no_doubt(least):
    rows = [
        at_least(lambda x: 1 - x[1] ** 2 - np.exp(x[0])),
        equal(lambda x: x[2] + x[3] - 3),
        equal(lambda x: 2 * x[2] + 2 * x[3] - 6),
    ]
    bounds = [(least, 0), (0, 3), (None, None), (None, None)]
    result = quadgrg.minimize(
        lambda x: x[0] - x[1] + (x[2] - 1) ** 2 + x[3] ** 2, [least, 1, 0, 0], bounds=bounds, constraints=rows
    )
    assert_solved(result, least + 1, [least, 1, 2, 1])


def test_a_tiny_term_of_the_objective_is_no_doubt():
    def objective(x):
        return (x[0] - 400) ** 2 + np.exp(-(x[0] ** 2)) + x[1]

    row = at_least(lambda x: 1 - x[1] ** 2)
    result = quadgrg.minimize(objective, [400, 1], bounds=[(None, None), (1, None)], constraints=row)
    assert_solved(result, 1, [400, 1])


def test_rows_that_are_only_ill_conditioned_are_no_doubt():
    """Second differences with a source of exp(-1e5), between ends of 1 and 2."""
    size = 3000

    def differences(x):
        return x[:-2] - 2 * x[1:-1] + x[2:] + np.exp(-(10**5) * x[1:-1])

    bounds = [(1, 1), *[(None, None)] * (size - 2), (2, 2)]
    result = quadgrg.minimize(lambda x: x[1], np.ones(size), bounds=bounds, constraints=equal(differences))
    assert_solved(result, Fraction(size, size - 1))


def along_an_edge(cost, bounds=(0, None), least=0):
    """Minimises cosh(t - least) + u - cost(t) v, with 0 <= v <= u. A cost of 1 is level along u = v."""
    return quadgrg.minimize(
        lambda x: np.cosh(x[0] - least) + x[1] - cost(x[0]) * x[2],
        [least, 0, 0],
        bounds=[(least, least), (0, None), bounds],
        constraints=at_least(lambda x: x[1] - x[2]),
    )


def test_a_reduced_cost_under_the_rounding_is_followed():
    assert along_an_edge(lambda t: 1 + GAP).status == "unbounded"
    assert along_an_edge(lambda t: 1 + np.exp(t), least=-300).status in ("unbounded", "failed")
    assert_solved(along_an_edge(lambda t: 1 + GAP, bounds=(0, 1)), 1, [0, 1, 1])
    assert_solved(along_an_edge(lambda t: 1 - GAP), 1, [0, 0, 0])


@pytest.mark.parametrize("gap", [Fraction(1, 10**50), GAP], ids=["1e-50", "1e-120"])
@pytest.mark.parametrize(
    "valley",
    [lambda u, v, c: (u - v) ** 2 + u - c * v, lambda u, v, c: u**2 + v**2 - 2 * c * u * v],
    ids=["slope", "curvature"],
)
def test_a_valley_that_falls_by_less_than_the_rounding_has_no_minimum(valley, gap):
    def minimize(factor):
        return quadgrg.minimize(lambda x: valley(x[0], x[1], factor) + np.cosh(x[2]), [0, 0, 0])

    assert minimize(1 + gap).status in ("unbounded", "failed")
    assert minimize(1).status == "optimal"


def test_an_idle_parameter_beside_a_far_tail_is_no_doubt():
    def objective(x):
        return (x[0] - 400) ** 2 + np.exp(-(x[0] ** 2)) + x[1] * (2 + np.sin(x[2])) + 1

    result = quadgrg.minimize(objective, [400, 1, 1], bounds=[(None, None), (0, 1), (None, None)])
    assert_solved(result, 1)
