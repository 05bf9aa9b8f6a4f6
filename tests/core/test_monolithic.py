"""The baseline, against answers known by construction or by enumeration."""

from itertools import product

import numpy as np
import pytest

from tests.support.random_programs import KINDS, random_program
from tests.support.solving import solve


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_random_programs(kind, quadratic):
    for seed in range(8):
        case = random_program(seed, "both", kind, quadratic=quadratic)
        case.assert_solved(solve(case.problem, "monolithic"))


@pytest.mark.parametrize("seed", range(5))
def test_knapsacks_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.uniform(0, 1e-3, 10), rng.integers(1, 9, 10)
    best = max(values @ pick for pick in product((0, 1), repeat=10) if weights @ pick <= 20)
    binary = {"lower": 0, "upper": 1, "integer": list(range(10))}
    rows = {"matrix": [weights], "upper": 20}
    problem = {"kind": "matrix", "sense": "max", "constant": 3, "cost": values, **binary, "rows": rows}
    solve(problem, "monolithic", gap=1e-9).assert_optimal(3 + best, slack=1e-8)


@pytest.mark.parametrize(
    ("fields", "reason", "mentions"),
    [
        ({"lower": 2, "upper": 1}, "infeasible", "variables[0]"),
        ({"rows": {"matrix": [[0]], "lower": 1}}, "infeasible", "rows[0]"),
        ({"integer": [0], "rows": {"matrix": [[2]], "lower": 1, "upper": 1}}, "infeasible", "whole"),
        ({}, "unbounded", "variables[0]"),
        ({"integer": [0]}, "unbounded", "variables[0]"),
    ],
)
def test_verdicts_name_their_cause(fields, reason, mentions):
    solved = solve({"kind": "matrix", "cost": [1], **fields}, "monolithic")
    assert solved.reason == reason
    assert mentions in solved.outcome.termination.detail


def test_a_problem_without_variables_is_its_constant():
    solve({"kind": "matrix", "constant": 4}, "monolithic").assert_optimal(4)
