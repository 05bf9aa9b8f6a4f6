import pytest

from tests.support.files import assert_refused, example, read, result_of


def netlist(cards):
    return {"a.cir": f"title\n{cards}\n.end\n"}


def voltage(cards):
    """At node 1, into which one ampere is driven."""
    return result_of(netlist(f"Idrive 0 1 1\n{cards}"))["voltages"]["1"]


def test_divider():
    result = result_of(example("divider.cir"))
    assert result["voltages"] == pytest.approx({"0": 0, "in": 12, "out": 4})
    assert result["flows"] == pytest.approx({"v1": 2e-3, "r1": 2e-3, "r2": 4 / 3e3, "rload": 4 / 6e3})


def test_subcircuits_with_parameters():
    voltages = result_of(example("ladder.cir"))["voltages"]
    assert (voltages["out"], voltages["x3.drive"]) == pytest.approx((8 * 0b1011 / 16, 8))


@pytest.mark.parametrize(
    ("value", "ohms"),
    [
        *{"1k": 1e3, "2MEG": 2e6, "3M": 3e-3, "2mil": 50.8e-6, "4k7": 4700, "1.5kOhm": 1500, "1.0D+3": 1e3}.items(),
        *{"5µ": 5e-6, "10Ω": 10, "1e3k": 1e6, "r=5": 5, "6 m=2 scale=4": 12, "7 ; note": 7, "7 $ note": 7}.items(),
        *{
            "{10 - 2^2}": 6,
            "{-2^2 + 5}": 1,
            "'2**3'": 8,
            "{8/2/2}": 2,
            "{1 > 0 ? 3 : 1/0}": 3,
            "{max(1, 2k)}": 2e3,
        }.items(),
        ("\n* between\n+ 9", 9),
        ("{a}\n.param b = 2 + 1, a={b*b}", 9),
        ("{f(2, 3)}\n.func f(a, b) {a*b}", 6),
        ("100 tc1=0.01 temp=37", 110),
        ("100 tc=0.01,0.001\n.temp 37", 120),
        ("100 warm\n.model warm r (tc1=0.01)\n.options temp=50 tnom=20", 130),
        ("sheet l=10u w=2u\n.model sheet r rsh=50", 250),
    ],
)
def test_resistances(value, ohms):
    assert read(netlist(f"R1 1 0 {value}")).problem.arcs.resistance[0] == pytest.approx(ohms)


@pytest.mark.parametrize(
    ("value", "volts"),
    [
        *{"DC 5V": 5, "dc=5": 5, "": 0, "AC 1": 0, "2 AC 1 90": 2, "AC 1 DC 3": 3, "DC 2 SIN(1 2 1k)": 2}.items(),
        *{"PULSE(1 2 0 1n 1n 1 2)": 1, "SIN(1 2 1k 0 0 90)": 3, "EXP(3 4)": 3, "PWL(1m 0.5, 2m 1)": 0.5}.items(),
        ("PWL(-1 0 1 4)", 2),
        ("5 Rser=2", 7),
    ],
)
def test_sources(value, volts):
    assert voltage(f"V1 1 0 {value}") == pytest.approx(volts, abs=1e-8)


@pytest.mark.parametrize(
    ("cards", "volts"),
    [
        ("R1 1 0 4\nC1 1 0 1u ic=3\nL1 1 2 1m\nR2 2 GND 4\nL2 3 0 1m\nK1 L1 L2 0.9", 2),
        ("L1 1 0 1m Rser=3", 3),
        ("X1 1 s m=3\n.subckt s a\nR1 a 0 6\nI1 0 a 1\n.ends", 8),
        ("X1 1 s m=3\n.subckt s a m=1\nR1 a 0 {6*m}\n.ends", 18),
        (
            ".param p=7\nX1 1 s params: p={p+1}\n.subckt s a params: p=1\nX2 a t\n.ends\n"
            ".subckt t a\nR1 a 0 {p}\n.ends",
            8,
        ),
        ("X1 1 s\n.subckt s a\n.subckt t a\nR1 a 0 2\n.ends\nX1 a t\n.ends\n.subckt t a\nR1 a 0 9\n.ends", 2),
        (".global vdd\nV1 vdd 0 5\nX1 1 s\n.subckt s a\nR1 a vdd 1\n.ends", 6),
        (".param k=1\n.if (k == 2)\nR1 1 0 1\n.elseif (k == 1)\nR1 1 0 2\n.else\nD1 1 0 d\n.endif", 2),
        ("R1 1 0 2\n.subckt unused a\nD1 a 0 d\n.ends\n.control\nop\nlet r = 1\n.endc\n.tran 1n 1u", 2),
    ],
)
def test_circuits(cards, volts):
    assert voltage(cards) == pytest.approx(volts)


def test_the_first_line_is_the_title_with_a_warning_if_it_looks_like_an_element():
    problem, warnings = read({"a.cir": "R0 1 0 5\nI1 0 1 1\nR1 1 0 2\n"})
    assert problem.presentation.arcs.names == ["r1"]
    assert "title" in warnings[0]


@pytest.mark.parametrize("start", ["\n", "\n\nDivider with a load\n", "\n* remark\n"])
def test_blank_lines_may_come_first(start):
    assert read({"a.cir": f"{start}R1 1 0 2\nV1 1 0 1"}).problem.presentation.arcs.names == ["r1", "v1"]


def test_a_node_with_no_path_to_ground_is_reported():
    assert "'island'" in read(netlist("R1 1 0 1\nC1 1 island 1u")).warnings[0]


def test_includes_reach_the_files_sent_and_never_the_disk(tmp_path):
    library = ".lib slow\n.param r=3\n.endl\n.lib fast\n.param r=2\n.endl"
    files = netlist("I1 0 1 1\n.include 'parts\\Load.txt'\n.lib corners.lib fast") | {
        "load.txt": "R1 1 0 {r}",
        "corners.lib": library,
    }
    assert result_of(files)["voltages"]["1"] == pytest.approx(2)
    assert read(files).warnings == []
    (tmp_path / "real.cir").write_text("R1 1 0 1\n")
    assert_refused(netlist(f".include {tmp_path / 'real.cir'}"), "only files sent", ".include")


@pytest.mark.parametrize(
    ("cards", "words", "at"),
    [
        ("D7 1 0 d1n4148", "'d7': a diode is not supported", "D7"),
        ("X1 1 s\n.subckt s a\nE1 a 0 a 0 2\n.ends", "'x1.e1': a controlled source", "E1"),
        ("R1 1 0 {v(1)}", "function 'v'", "R1"),
        ("R1 1 0 {lod}\n.param load=1", "did you mean 'load'", "R1"),
        ("R1 1 0 {a}\n.param a={b} b={a}", "depends on itself", "R1"),
        ("R1 1 0 {1/0}", "no finite value", "R1"),
        ("R1 1 0 1,5", "no comma", "R1"),
        ("R1 1 0 2x", "meg", "R1"),
        ("R1 1 0", "node node value", "R1"),
        ("R1 1 0 1 vc1=2", "'vc1' is not supported", "R1"),
        ("V1 1 0 PWL file=wave.txt", "not supported", "V1"),
        ("X1 1 2 s\n.subckt s a\n.ends", "joins 2 nodes", "X1"),
        ("X1 1 s\n.subckt s a\nX2 a s\n.ends", "contains itself", "X2"),
        ("X1 1 s\nX1 2 s\n.subckt s a\n.ends", "another instance", "X1 2"),
        (".subckt s a\nR1 a 0 1", "no .ends", ".subckt"),
        ("R1 1 0 1\n.options rshunt=1e3", "rshunt", ".options"),
        ("R1 1 0 1\n.alter", "not supported", ".alter"),
        (".include a.cir", "includes itself", ".include"),
    ],
)
def test_faults_are_located(cards, words, at):
    assert_refused(netlist(cards), words, at)
