"""Columns of measurements as spreadsheets save them, and the other new tables of a case."""

import tomllib
from pathlib import Path

import pytest
from support.cases import TUBE

import hpcipm

MEASURED = {"distribution": "samples", "file": "tunnel.csv", "column": "Mach"}
COLLOCATION = {"method.name": "collocation"}


def loaded(text, encoding="utf-8", **keys):
    Path("tunnel.csv").write_bytes(text.encode(encoding))
    return hpcipm.load_case(TUBE, COLLOCATION | {"random.xi": MEASURED | keys})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "run,Mach,T °C\n1,0.81,20\n2,1250.5,21\n3,-2e-1,22\n",
        "run;Mach;T, °C\r\n1;0,81;20\r\n;;\r\n\r\n2;1.250,5;21\r\n3;-2E-01;22\r\n4;;23",
        'Mach\nTunnel, day 3\n\n"run","MACH "\n1,"0,81"\n2,"1 250,5"\n3,"-0,2"\n',
        'sep=,\nMach,note\n0.81,"two\nlines"\n"1,250.5",\n-.2,\n',
        "Mach\n0,81\n1250,5\n-0,2\n",
        "run\tMach\n1\t0.81\n# a pause\n2\t1250.5\n3\t-0.2\n",
        "run   Mach\n  1   0.81\n  2   1250.5\n  3   -0.2\n",
    ],
)
def test_the_same_numbers_however_they_were_saved(text, encoding):
    assert loaded(text, encoding).random["xi"].values == (0.81, 1250.5, -0.2)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("run,Mach\n1,0.8\n\n2,n/a\n", 'line 4: "n/a" is not a number'),
        ("Mach\n0.8\n#DIV/0!\n", 'line 3: "#DIV/0!" is not a number'),
        ("run,Mach\nno.,[-]\n1,0.8\n2,0.9\n", "line 2: .* row of units"),
        ("run,Mach\n1,0.8\n2,nan\n", "line 3"),
        ("run,Mach\n1,0,81\n2,0,82\n", "line 2: .* separator is ambiguous"),
        ("run,Mach,note\n1,0,81,\n2,0,82,\n", "line 2: .* separator is ambiguous"),
        ("Mach\n101,325\n101,400\n", 'line 2: "101,325" is ambiguous'),
        ("run;Mach\n1;1.325\n2;1.400\n", 'line 2: "1.325" is ambiguous'),
        ("run;Mach\n1;0,8\n2;0.9\n", "line 3: .* decimal mark"),
        ("run,Mach\n1,0.8\n2,0.9\nTotal,1.7\n", 'line 4: the row "Total"'),
        ('Mach,note\n0.8,"open\n0.9,\n0.7,\n', "line 2: a quote"),
        ("run,Mach\n1,0.8\n2,0.8\n", r"lines 2 to 3\) has 1 distinct value"),
        ("run,Mach\n", "0 distinct values"),
        ("run,Mach,Mach\n1,2,3\n", "line 1: two columns"),
        ("run;Mac\n1;2\n", 'Did you mean "Mac"'),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_what_cannot_be_read_gets_its_line(text, complaint):
    with pytest.raises(hpcipm.InputError, match=f"random.xi.*tunnel.csv.*{complaint}"):
        loaded(text)


MACH = (0.812, 0.797, 0.845, 0.803, 0.829)  # sum 4.086, mean 0.8172, standard deviation 0.01968
NAMES = ("north", "east", "roof", "inlet", "throat")


def table(header, row, footer="", labels=range(1, 6)):
    rows = (row.format(label, mach) for label, mach in zip(labels, MACH, strict=True))
    return "\n".join([header, *rows, footer])


@pytest.mark.parametrize(
    "text",
    [
        table("# Mach T", "{1:.18e} 2.9e+02"),
        table("# Mach T", "{1}  290 "),
        table("# T Mach", "290\t{1}"),
        table("% T Mach u", " 290  {1}  3 "),
        table("#\tMach\tT", "{1}\t290\t"),
        table("# Mach T", "{} {} 290"),
        table("#,Mach,note", "{},{},"),
        table("run,Mach", "{},{},"),
        table('"","Mach"', '"{}",{}'),
        table("place,Mach", "{},{}", labels=NAMES),
        table("run,Mach", "{},{}", labels=(1, 2, 3, "3b", "repeat")),
        table("T,Mach", "{},{}", labels=(290, 291, 295, 296, "n/a")),
        table("note,Mach", '"{}, and\nmore",{}', labels=NAMES),
        table("day;Mach", "1{}.11;{}"),
    ],
)
def test_headers_and_labels_of_any_kind_leave_the_measurements_alone(text):
    assert loaded(text).random["xi"].values == MACH


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Mach\n1\n2\n3\n6\n", (1, 2, 3, 6)),
        ("Mach,note\n0.81,\n0.85,\n0.82,\n0.85,gust\n", (0.81, 0.85, 0.82, 0.85)),
        ("Mach\n0.700\n0.900\n0.750\n0.850\n0.800\n", (0.7, 0.9, 0.75, 0.85, 0.8)),
        ("T;Mach\n290.5;1,013\n288.1;1,020\n", (1013, 1020)),
        ("day;T;Mach\n12.11;20,5;1,013\n13.11;21;1,020\n", (1.013, 1.02)),
        ("T;Mach\n20.5;1.013\n19.8;1.020\n21.3;1.001\n", (1.013, 1.02, 1.001)),
    ],
)
def test_a_coincidence_is_no_summary_and_a_column_of_numbers_tells_the_mark(text, values):
    assert loaded(text).random["xi"].values == values


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (table("run,Mach", "{},{}", "Yhteensä,4.086"), "line 7: .*Yhteensä.* sum"),
        (table("run,Mach", "{},{}", "平均,0.82"), "line 7: .* mean"),
        (table("run,Mach", "{},{}", "Spannweite,0.048"), "line 7: .* far from"),
        (table("day,Mach", "2024-03-0{},{}", "Ø,0.817"), "line 7: .* mean"),
        (table("run,Mach", "{},{}", ",0.817"), "line 7: .* mean"),
        (table("run,Mach\nMedia,0.817", "{},{}"), "line 2: .* mean"),
        (table("run,Mach", "{},{}", "Gem.,0.817\n6,0.9\n7,0.7"), "line 7: .* mean"),
        (table("Mach,note", "{1},", "0.817,Snitt"), "line 7: .* mean"),
        (table("place,Mach", "{},{}", "Razem,4.086", NAMES), "line 7: .* sum"),
        (table("place,Mach", "{},{}", "Snitt,0.817\nAvvik,0.020", NAMES), "line 7: .* mean"),
        (table("at,Mach,M", "{0},{1},{1}", "snitt,0.817,0.817", NAMES), "line 7: .* mean"),
        (table("Mach", "{1}", "0.01968"), "line 7: .* standard deviation"),
        (table('"Mach" "T"', '"{}" {} 290'), "line 2: .* row's number"),
        (table('"T";"Mach";"note"', '"{}";290;{};'), "line 2: .* row's number"),
        (table("Mach\tnote", "{}\t{}\t"), "line 2: .* row's number"),
        (table("Mach T", "{} {} 290", labels=NAMES), "line 2: .* Give each column a name"),
        (table("run no Mach T", "{} {} 290 "), "line 2: a cell is missing"),
        ("day;Mach\n30.11;1,013\n01.12;1,020\n", 'line 2: "1,013" is ambiguous'),
        ("time;Mach\n9.30;1.013\n8.45;1.020\n", 'line 2: "1.013" is ambiguous'),
        ("run\tMach\n1.1\t1,013\n1.2\t1,020\n", 'line 2: "1,013" is ambiguous'),
        ("run;Mach\n1;998\n2;1,013\n", 'line 3: "1,013" is ambiguous'),
        ('Mach,note\n0.7,\n0.8,"\n0.9,"\n0.6,\n', "line 3: a quote .* to line 4"),
        ('note;Mach\n"new;0,8\n2";0,9\nx;0,7\n', "line 2: a quote .* to line 3"),
    ],
)
def test_what_would_be_misread_is_refused(text, complaint):
    with pytest.raises(hpcipm.InputError, match=complaint):
        loaded(text)


@pytest.mark.parametrize(("mark", "first"), [(",", 101.325), (".", 101325)])
def test_the_decimal_mark_settles_an_ambiguous_column(mark, first):
    assert loaded("Mach\n101,325\n101,400\n", decimal=mark).random["xi"].values[0] == first


def test_an_empty_cell_among_the_measurements_draws_a_note():
    (note,) = loaded("run,Mach\n1,0.8\n2,\n3,0.9\n4,\n").notes
    assert "leaves out 1 empty cell of" in note


def test_a_stored_case_needs_no_file():
    case = loaded("Mach\n0.1\n0.7\n0.3\n")
    Path("tunnel.csv").unlink()
    assert hpcipm.load_case(tomllib.loads(case.to_toml())) == case


def test_correlations_and_parameters_survive_being_stored():
    settings = {
        "random.heat": {"distribution": "triangular", "low": 1.3, "mode": 1.4, "high": 1.5},
        "correlation": {"heat.xi": 0.4},
        "equations.gamma": "heat",
    }
    case = hpcipm.load_case(TUBE, settings)
    assert (case.correlation, case.method.name) == ({"xi": {"heat": 0.4}}, "collocation")
    assert case.equations.gamma == pytest.approx(1.4)
    assert case.to_dict()["equations"]["gamma"] == "heat"
    assert hpcipm.load_case(tomllib.loads(case.to_toml())) == case
    assert not case.notes
    with pytest.raises(hpcipm.InputError, match="only collocation"):
        hpcipm.load_case(TUBE, settings | {"method.name": "ipm"})


def test_a_parameter_of_constants_alone_is_a_number():
    case = hpcipm.load_case(TUBE, {"constants.gamma": "5 / 3", "equations.gamma": "gamma"})
    assert (case.equations.gamma, case.method.name, case.notes) == (5 / 3, "ipm", ())


def test_too_many_inputs_for_a_tensor_rule_are_told_of_the_sobol_rule():
    many = {f"random.a{k}": TUBE["random"]["xi"] for k in range(99)}
    with pytest.raises(hpcipm.InputError, match=r'method\.rule = "sobol"'):
        hpcipm.load_case(TUBE, many)
    case = hpcipm.load_case(TUBE, many | {"method.rule": "sobol"})
    assert (case.method.name, case.rule().points.shape) == ("collocation", (1, 256, 100))
