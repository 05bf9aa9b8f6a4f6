import numpy as np
import pytest

from tests.support.files import assert_refused, edited, example, read, result_of

CASE = example("five_bus.m")
SPUR = "0.95  0 1"


def followed_by(code):
    return {"five_bus.m": CASE["five_bus.m"] + code}


def test_angles_and_flows_solve_the_dc_equations():
    ends = np.array([(0, 1), (1, 2), (0, 2), (2, 3), (3, 0), (3, 4)])
    incidence = np.eye(5)[ends[:, 0]] - np.eye(5)[ends[:, 1]]
    susceptance = 100 * np.array([10, 10, 0, 5, 10, 1 / (0.05 * 0.95)])
    shift, injection = np.radians([0, 0, 0, -2, 0, 0]), np.array([0, 70, -110, -62, -40])
    system = incidence.T @ (susceptance[:, None] * incidence)
    angles = np.r_[0, np.linalg.solve(system[1:, 1:], (injection + incidence.T @ (susceptance * shift))[1:])]
    result = result_of(CASE)
    assert result["angles"] == pytest.approx(dict(zip("12345", np.degrees(angles), strict=True)), abs=1e-6)
    assert list(result["flows"]) == pytest.approx(susceptance * (incidence @ angles - shift), abs=1e-6)


def test_the_reference_keeps_its_angle():
    moved, plain = result_of(followed_by("mpc.bus(1, VA) = 30;"))["angles"], result_of(CASE)["angles"]
    assert moved == pytest.approx({bus: angle + 30 for bus, angle in plain.items()})


def test_an_island_has_a_reference_of_its_own():
    files = followed_by("mpc.branch([1 4], BR_STATUS) = 0;")
    assert "bus 2 is taken as the reference" in read(files).warnings[0]
    assert list(result_of(files)["flows"]) == pytest.approx([0, 110, 0, 0, -102, 40], abs=1e-6)


def test_an_isolated_bus_and_a_stopped_generator_take_no_part():
    flows = result_of(followed_by("mpc.bus(5, 2) = NONE; mpc.gen(2, GEN_STATUS) = 0;"))["flows"]
    assert (flows[5], flows[0] - flows[4]) == pytest.approx((0, 192), abs=1e-6)


def test_load_that_nothing_can_serve_is_reported():
    assert "bus 5 has load" in read(edited(CASE, SPUR, "0.95  0 0")).warnings[0]


def test_unit_conversions_after_the_tables_are_applied():
    code = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, ...
        QD] = idx_bus;
    Vbase = mpc.bus(1, BASE_KV) * 1e3;  % in volts
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / (Vbase^2 / 1e8);
    mpc.bus(mpc.bus(:, PD) > 50, PD) = 1;
    scaled = 0;
    if scaled, mpc.baseMVA = unknown(); else, mpc.bus(2:3, GS) = -sqrt(4); end
    %{
    mpc.baseMVA = 1;
    %}
    mpc.bus_name = {'it''s 100% ]'; 'b'};
    mpc.gen(:, QMAX) = unknown(3);"""
    problem = read(followed_by(code)).problem
    assert problem.arcs.resistance[0] == pytest.approx(np.degrees(0.1 / 529 / 100))
    assert problem.supplies == {"1": 0, "2": 72, "3": 1, "4": -3, "5": -40}


def test_formulas_in_tables_and_the_first_version_of_the_format():
    files = edited(edited(CASE, "mpc.", ""), "function mpc", "function [baseMVA, bus, gen, branch]")
    assert read(edited(files, "3 1 110 30", "3, 1, 220/2, 31 - 1,")).problem.supplies["3"] == -110


@pytest.mark.parametrize(
    ("files", "words", "at"),
    [
        (edited(CASE, "4 5 0.002", "4 6 0.002"), "T_BUS must be a bus of the case", "4 6"),
        (edited(CASE, "5 1  40", "4 1  40"), "differ", "4 1  40"),
        (edited(CASE, SPUR, "0,95  0 1"), "decimal takes a point", "0,95"),
        (edited(CASE, "0.05", "NaN"), "BR_X must be a finite number", "NaN"),
        (followed_by("mpc = scale_load(2, mpc);"), "scale_load", "scale_load"),
        (followed_by("mpc.bus(:, PD) = rand(5, 1);"), "'rand' is not known", "rand"),
        (followed_by("for k = 1:2\n mpc.bus(k, PD) = 0;\nend"), "loop", "mpc.bus(k"),
        (followed_by("adjust_loads"), "not supported", "adjust_loads"),
        (followed_by("mpc.dcline = [1 5 1 10 9];"), "DC line", "dcline"),
        (followed_by("mpc.gencost = [\n2 0"), "never closed", "gencost"),
    ],
)
def test_faults_are_located(files, words, at):
    assert_refused(files, words, at)
