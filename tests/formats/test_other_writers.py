"""Files that HiGHS, PuLP and Pyomo write."""

import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from scipy import sparse

from tests.support.files import read, result_of


def random_highs(seed):
    """A feasible, bounded program with every kind of row and bound."""
    random, size, count = np.random.default_rng(seed), 9, 6
    highs, inside = highspy.Highs(), random.integers(-3, 4, size).astype(float)
    highs.silent()
    sign = -1 if seed % 2 else 1
    below, above = np.array([(1, 2), (np.inf, 1), (2, np.inf), (np.inf, np.inf), (0, 0)])[random.integers(0, 5, size)].T
    highs.addVars(size, inside - below, inside + above)
    highs.changeColsCost(size, np.arange(size), random.integers(-9, 9, size) / 4)
    matrix = sparse.csr_array(np.vstack([random.integers(-2, 3, (count, size)) / 2, np.eye(size)]))
    under = np.r_[random.choice([0, 1, np.inf], count), np.full(size, 5)]
    over = np.r_[np.where(np.isinf(under[:count]), 1, random.choice([0, 2, np.inf], count)), np.full(size, 5)]
    highs.addRows(
        count + size,
        matrix @ inside - under,
        matrix @ inside + over,
        matrix.nnz,
        matrix.indptr[:-1],
        matrix.indices,
        matrix.data,
    )
    highs.changeObjectiveOffset(2.5)
    highs.changeObjectiveSense(highspy.ObjSense(sign))
    if seed % 3 == 1:
        highs.changeColsIntegrality(4, np.arange(4), np.ones(4, dtype=np.uint8))
    if seed % 3 == 2:
        half = sparse.csc_array(sign * (4 * np.eye(size) + np.eye(size, k=-1)))
        highs.passHessian(size, half.nnz, 1, half.indptr[:-1], half.indices, half.data)
    return highs


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize("seed", range(12))
def test_highs(tmp_path, seed, suffix):
    highs, path = random_highs(seed), tmp_path / f"model.{suffix}"
    highs.writeModel(str(path))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert result_of({path.name: path.read_bytes()})["objective"] == pytest.approx(highs.getObjectiveValue(), abs=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("lp", lambda model, path: model.writeLP(path)),
        ("mps", lambda model, path: model.writeMPS(path)),
        ("mps", lambda model, path: model.writeMPS(path, with_objsense=True)),
    ],
)
def test_pulp(tmp_path, suffix, write):
    model, path = pulp.LpProblem("a_plan", pulp.LpMaximize), tmp_path / f"model.{suffix}"
    variable = getattr(model, "add_variable", pulp.LpVariable)
    trucks, is_open = variable("trucks_(1,_'a')", 0, None, "Integer"), variable("open", 0, 1, "Binary")
    debt, stock = variable("debt", None, -2), variable("stock")
    model += 3 * trucks - 4 * is_open + debt - stock
    model += 2 * trucks <= 11 * is_open, "fleet"
    model += stock - debt == 1
    model += debt >= -50
    write(model, str(path))
    result = result_of({path.name: path.read_bytes()})
    assert result["objective"] == pytest.approx(10)
    assert result["variables"]["trucks_(1,_'a')"] == pytest.approx(5)
    assert "fleet" in read({path.name: path.read_bytes()}).problem.presentation.rows


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("labels", [True, False])
@pytest.mark.parametrize("quadratic", [True, False])
def test_pyomo(tmp_path, suffix, labels, quadratic):
    model, path = pyo.ConcreteModel(), tmp_path / f"model.{suffix}"
    model.x = pyo.Var([1, 2], domain=pyo.Reals if quadratic else pyo.NonNegativeIntegers)
    model.y = pyo.Var(bounds=(None, -1))
    x, y = model.x, model.y
    model.band = pyo.Constraint(expr=(1, x[1] + x[2], 6.5))
    model.cap = pyo.Constraint(expr=x[1] <= 4)
    squares = x[1] ** 2 + x[1] * x[2] + x[2] ** 2 if quadratic else 0
    model.gain = pyo.Objective(expr=3 * x[1] + 3 * x[2] + y + 7 - squares, sense=pyo.maximize)
    model.write(str(path), io_options={"symbolic_solver_labels": labels})
    assert result_of({path.name: path.read_bytes()})["objective"] == pytest.approx(9 if quadratic else 24)
