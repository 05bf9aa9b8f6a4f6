import numpy as np
import pytest

from tests.support.files import assert_refused, edited, example, read, result_of

INF = np.inf
PLANTS = example("plants.lp", "plants.dec")


def lp(objective="x + y", rows="", rest=""):
    return {"a.lp": f"min\n {objective}\nst\n {rows}\n{rest}\nend\n"}


@pytest.mark.parametrize(
    ("row", "entries", "lower", "upper"),
    [
        ("r: 2x+3y<=4", [2, 3], -INF, 4),
        ("2 x\n - y\n >=\n -1e1", [2, -1], -10, INF),
        ("r: x + x - -y + 3 = 5", [2, 1], 2, 2),
        ("r: -2 <= x - y <= 7", [1, -1], -2, 7),
        ("r: 7 >= x >= 2", [1, 0], 2, 7),
        ("r: 3 =< y", [0, 1], 3, INF),
        ("r: x > -inf", [1, 0], -INF, INF),
        ("r: >= -1", [0, 0], -1, INF),
        ("1st: .5 x + 1.0D+1 y < 2.5D+0 \\ a remark", [0.5, 10], -INF, 2.5),
        ("bounds: x <= 1", [1, 0], -INF, 1),
    ],
)
def test_rows(row, entries, lower, upper):
    rows = read(lp(rows=row)).problem.rows
    assert (rows.matrix.csr.toarray().tolist(), rows.lower[0], rows.upper[0]) == ([entries], lower, upper)


@pytest.mark.parametrize(
    ("section", "lower", "upper"),
    [
        ("bounds\n x free", -INF, INF),
        ("Bounds\n -Infinity <= x <= +inf", -INF, INF),
        ("bound\n x >= -3\n x <= 4", -3, 4),
        ("bounds\n -3 <= x", -3, INF),
        ("bounds\n x = 2", 2, 2),
        ("binaries\n x y", 0, 1),
        ("bounds\n x = 1\nbin\n x", 1, 1),
        ("generals x\nsemi-continuous", 0, INF),
    ],
)
def test_bounds(section, lower, upper):
    problem = read(lp(rest=section)).problem
    assert (problem.lower[0], problem.upper[0]) == (lower, upper)


def test_quadratic_objective_and_constant():
    problem = read(lp("obj: x + 4 - [ 2 x^2 - 6 x * y + y ^ 2 ] / 2 + y")).problem
    assert problem.hessian.csr.toarray().tolist() == [[-2, 3], [3, -1]]
    assert (problem.cost.tolist(), problem.constant) == ([1, 1], 4)


def test_names_may_hold_brackets_and_look_like_keywords():
    problem = read(lp("x[1,2] + y(a;b) + 2 gen + e1", "gen + e1 >= 1\n c1: e1 <= 5", "Generals\n gen\n e1")).problem
    assert problem.presentation.variables == ["x[1,2]", "y(a;b)", "gen", "e1"]
    assert problem.presentation.rows == ["c1", "c1#2"]
    assert problem.integer.tolist() == [2, 3]


def test_lazy_constraints_bind_and_user_cuts_are_left_out():
    result = result_of(lp(rows="a: x >= 1", rest="User Cuts\n b: x >= 0\nLazy Constraints\n c: y >= 2"))
    assert (result["objective"], list(result["duals"])) == (3, ["a", "c"])


@pytest.mark.parametrize(
    ("files", "words", "at"),
    [
        (lp(rows="q: x + [ x^2 ] <= 1"), "quadratic constraints ('q')", "q:"),
        (lp(rows="i: y = 1 -> x <= 0"), "indicator", "->"),
        (lp(rest="SOS\n s1: S1:: x:1 y:2"), "special ordered sets", "s1"),
        (lp(rest="semi-continuous\n y"), "semi continuous", " y"),
        (lp(rows="r: x <= 2 + y\n s: y >= 1"), "one number", "r:"),
        (lp(rows="r: x y <= 2"), "found 'y'", "r:"),
        (lp(rows="r: x <= 1,5\n -x >= 0"), "decimal point", "1,5"),
        (lp(rows="r: 1 <= x >= 0"), "both", "r:"),
        (lp("d + x", "r: 2.5d+3 x <= 1"), "exponent or a variable", "2.5d"),
        ({"a.lp": "max: 3x + 2y;\nc1: x + y <= 4;\n"}, "lp_solve", "max"),
    ],
)
def test_faults_are_located(files, words, at):
    assert_refused(files, words, at)


def structure(files):
    given = read(files).problem.presentation.structure
    return {name: rows.tolist() for name, rows in given.blocks.items()}, given.linking_variables.tolist()


def test_a_dec_file_gives_blocks_and_leaves_the_problem_flat():
    assert structure(PLANTS) == ({"block1": [1, 2], "block2": [3, 4]}, [])
    assert result_of(PLANTS)["objective"] == pytest.approx(result_of(example("plants.lp"))["objective"])


def test_rows_that_a_dec_file_leaves_out_link_unless_it_says_otherwise():
    text = "NBLOCKS 2\nBLOCK 0\nnorth_press\nBLOCK 1\nsouth_press\nLINKINGVARS\nsouth_nuts\n"
    assert structure(PLANTS | {"plants.dec": text}) == ({"block0": [1], "block1": [3]}, [3])
    assert structure(PLANTS | {"plants.dec": f"CONSDEFAULTMASTER 0\n{text}"}) == (
        {"block0": [1, 2], "block1": [3, 4]},
        [3],
    )


def test_dec_faults_are_located():
    files = example("plants.dec")
    assert_refused(PLANTS | edited(files, "north_press", "north_pres"), "did you mean 'north_press'", "north_pres")
    assert_refused(PLANTS | edited(files, "\nsteel", "\n south_press"), "two places", " south_press")
    assert_refused(files, "send it with its MPS or LP file")
