"""Far from the origin, a slope below every tolerance can still be worth a great deal."""

import math

import pytest

from tests.support.nonlinear import flat_problem
from tests.support.solving import solve


@pytest.mark.parametrize("method", ["monolithic", "two_segment"])
def test_a_large_constant_does_not_make_an_endless_descent_optimal(method):
    solved = solve(flat_problem({"x": (1,)}, "1e7 - log(x)"), method)
    assert (solved.reason, solved.outcome.bounds.dual) == ("feasible", None)


def test_a_ray_that_leaves_a_domain_far_out_proves_nothing():
    solved = solve(flat_problem({"x": (0,), "y": ()}, "exp(y) - y - x", "sqrt(1e20 - x) >= -1 - x"), iteration_limit=3)
    assert solved.reason != "unbounded"


@pytest.mark.parametrize(
    ("method", "reasons"), [("generalized_benders", ["optimal"]), ("goal_coordination", ["feasible"])]
)
def test_a_block_whose_optimum_is_far_out(method, reasons):
    blocks = {
        "far": {"variables": {"x": {}}, "objective": "exp(x/1e12) - 3*x/1e12"},
        "near": {"variables": {"y": {}}, "objective": "exp(y) - 2*y", "constraints": {"cap": "y <= v"}},
    }
    solved = solve({"kind": "algebraic", "variables": {"v": {"upper": 0}}, "blocks": blocks}, method, iteration_limit=8)
    assert solved.reason in reasons
    solved.assert_bounds_hold(4 - 3 * math.log(3))


def test_two_segment_proves_a_steady_descent_unbounded():
    assert (
        solve(flat_problem({"x": (), "y": ()}, "abs(x) + abs(y) - 5*x", "x + y == 3"), "two_segment").reason
        == "unbounded"
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_phase_one_of_the_prices_stays_within_distant_domains():
    solve(flat_problem({"x": (), "y": ()}, "-log(x - 100) - log(y + 300)", "x + y <= -198"), "lasdon").assert_optimal(0)
