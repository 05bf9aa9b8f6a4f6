import itertools
import math

import numpy as np
import pytest

from tests.support.nonlinear import FEATURES, flat_problem, ipopt_optimum, linked_problem
from tests.support.solving import solve

X, XY = {"x": ()}, {"x": (), "y": ()}


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (flat_problem(X, "x - log(x)"), 1),
        (flat_problem(X, "x^1.5 + x"), 0),
        (flat_problem(XY, "x*log(x) + y*log(y)", "x + y == 1"), -math.log(2)),
        (flat_problem(XY, "abs(x - y) + abs(x - 3) + max(y, 1)"), 3),
        (flat_problem(X, "min(x, 2 - x)", sense="max"), 1),
        (flat_problem(XY, "sqrt(x^2 + y^2)", "x + y >= 2"), math.sqrt(2)),
        (flat_problem(XY, "sqrt((x - 1)^2 + (y - 2)^2) + 0.3*x"), 0.3),
        (flat_problem(XY, "-x - y", "abs(x) + 2*abs(y) <= 1"), -1),
        (flat_problem({"x": (0,), "y": (0,)}, "sqrt(x*y)", "x + 2*y <= 4", sense="max"), math.sqrt(2)),
        (flat_problem(X, "exp(x)", "x == 1", "2*x == 2", "3*x == 3"), math.e),
        (flat_problem({"x": (0, 0), "y": ()}, "x*log(x) - sqrt(x) + exp(y) - y"), 1),
        (flat_problem(X, "1e9*exp(x) - 1e9*x"), 1e9),
        (flat_problem(X, "1e-9*(x - 1e5)^4"), 0),
        (flat_problem(X, "(x/1e12 - 1)^4 + exp(x/1e12 - 1) - x/1e12"), 0),
        (flat_problem({"x": (1,)}, "x/1e9 - log(x)"), 1 - math.log(1e9)),
        (flat_problem({"x": (0, 9, True)}, "3*x - log(x)"), 3),
        (flat_problem({"x": (0, 9, True)}, "x", "log(x) >= -1"), 1),
    ],
)
def test_kinks_domains_and_scales(problem, optimum):
    solve(problem, "monolithic").assert_optimal(optimum)


@pytest.mark.parametrize("feature", FEATURES)
def test_it_agrees_with_ipopt_on_an_independent_model(feature):
    problem = linked_problem(0, feature)
    solved = solve(problem, "monolithic")
    solved.assert_optimal(ipopt_optimum(problem))
    assert solved.result["check"]["dual_residual"] <= 1e-6


def test_long_sums_inside_functions_and_long_rows():
    names = [f"x{k}" for k in range(250)]
    rows = [" + ".join(names) + " >= 250", *(f"exp({name}) <= t" for name in names)]
    objective = "t + log(" + " + ".join(f"exp({name})" for name in names) + ")"
    solved = solve(flat_problem(dict.fromkeys([*names, "t"], ()), objective, *rows), "monolithic")
    solved.assert_optimal(math.e + 1 + math.log(250))


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [(flat_problem({"x": (-1, 1)}, "-x^2"), -1), (flat_problem(XY, "x + y", "x^2 + y^2 == 1"), -math.sqrt(2))],
)
def test_a_nonconvex_problem_is_only_locally_optimal_and_never_at_a_maximum(problem, optimum):
    solved = solve(problem, "monolithic")
    assert (solved.reason, solved.outcome.bounds.dual) == ("locally_optimal", None)
    assert solved.result["objective"] == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize(
    ("problem", "reasons", "detail"),
    [
        (flat_problem(XY, "x", "x^2 + y^2 <= 1", "x + y >= 3"), ["infeasible"], "c0"),
        (flat_problem({"x": (None, -1)}, "-log(x)"), ["infeasible"], "defined"),
        (flat_problem(XY, "sin(x*y)", "x + y >= 3", "x + y <= 2"), ["infeasible"], "c1"),
        (flat_problem({"x": (0, 5, True)}, "x^2", "0.2 <= x <= 0.8"), ["infeasible"], "whole values"),
        (flat_problem(XY, "x", "x^2 + y^2 == -1"), ["no_solution"], "may be infeasible"),
        (flat_problem(XY, "exp(-x) - x + y^2"), ["unbounded"], "x"),
        (flat_problem({"x": (None, None, True), "y": ()}, "exp(y) - x"), ["unbounded"], "x"),
        (flat_problem(X, "x^3"), ["unbounded"], "x"),
        (flat_problem(X, "-log(x)"), ["feasible"], "may be unbounded"),
    ],
)
def test_verdicts_need_proofs(problem, reasons, detail):
    solved = solve(problem, "monolithic")
    assert solved.reason in reasons
    assert detail in solved.outcome.termination.detail
    assert solved.outcome.bounds.dual is None


@pytest.mark.parametrize("seed", range(3))
def test_branch_and_bound_agrees_with_enumeration(seed):
    a, b, c = np.random.default_rng(seed).uniform(0, 4, 3).round(2)
    objective = f"(x - {a})^2 + (x + y - {b})^2 + (z - y - {c})^2 + exp(z/3)"
    best = min(
        eval(objective.replace("^", "**"), {"exp": math.exp, "x": x, "y": y, "z": z})
        for x, y, z in itertools.product(range(-3, 6), repeat=3)
        if x * x + z * z <= 11
    )
    solve(flat_problem(dict.fromkeys("xyz", (-3, 5, True)), objective, "x^2 + z^2 <= 11"), "monolithic").assert_optimal(
        best
    )


def test_a_nonconvex_integer_problem_gets_a_point_and_no_bound():
    solved = solve(flat_problem(dict.fromkeys("xy", (1, 9, True)), "x + 2*y", "x*y >= 11"), "monolithic")
    assert (solved.reason, solved.outcome.bounds.dual, solved.result["objective"]) == ("feasible", None, 10)


def parallel_pipes(count, **bounds):
    resistance = np.random.default_rng(0).uniform(1, 5, count)
    term = {"expression": "r*abs(x)^2.85/2.85", "parameters": {"r": resistance}}
    rows = {"matrix": np.ones((1, count)), "lower": count, "upper": count}
    return resistance, {"kind": "matrix", "cost": np.zeros(count), "terms": [term], "rows": rows, **bounds}


@pytest.mark.parametrize("count", [5, 1000])  # differentiated scalar by scalar, and as vectors
def test_parallel_pipes_lose_the_same_head(count):
    resistance, problem = parallel_pipes(count)
    shares = resistance ** (-1 / 1.85)
    flows = count * shares / shares.sum()
    solved = solve(problem, "monolithic")
    solved.assert_optimal(resistance @ flows**2.85 / 2.85)
    assert solved.outcome.result["variables"] == pytest.approx(flows, rel=1e-7)
    assert solve(parallel_pipes(count, upper=0.9)[1], "monolithic").reason == "infeasible"
