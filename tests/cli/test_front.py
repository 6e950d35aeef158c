import csv
import json

import numpy as np
import pytest

from jaxmoo import nondominated

ROWS = [
    ["name", "Unit cost", "gain"],
    ["Süd; a", "1250.5", "0.25"],
    ["=1+1", "3", "-0.5"],
    ["b, c", "2000", "0.125"],
]
CRITERIA = "--max", "gain", "--min", "Unit cost"


def text(delimiter=",", number=str, rows=ROWS):
    return "".join(delimiter.join([f'"{row[0]}"', *map(number, row[1:])]) + "\n" for row in rows)


def comma(cell):
    return cell.replace(".", ",")


@pytest.fixture
def front(cli, tmp_path):
    def run(content, *args, **options):
        (tmp_path / "table.csv").write_text(content, **{"encoding": "utf-8"} | options)
        return cli("front", "table.csv", *(args or CRITERIA), "--json")

    return run


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (text(), {}),
        (text(), {"encoding": "utf-8-sig", "newline": "\r\n"}),
        (text("\t"), {"encoding": "utf-16"}),
        (text("\t"), {"encoding": "utf-16-be"}),
        ("sep=;\n" + text(";", comma), {}),
        (text(";", comma).replace("1250", "1.250").replace("2000", "2.000"), {}),
        (text(";", comma).replace("1250", "1\u00a0250").replace("-", "\u2212"), {}),
        (text(",", lambda cell: f'"{comma(cell)}"'), {}),
        (text().replace("1250.5", '"1,250.5"'), {}),
        ('Results, 12" pipes\n\n' + text().replace("\n", ",,\n,,,\n\n"), {}),
        (text(" , ").replace("Unit cost", "UNIT  Cost").replace('" ,', '",'), {}),
        (text() + text(rows=ROWS[:1]), {}),
    ],
)
def test_tables_as_people_save_them(front, content, options):
    code, out, err = front(content, **options)
    result = json.loads(out)
    assert (code, err, result["status"], result["evaluations"]) == (0, "", "SOLVED", 3)
    assert (result["f"], result["x"]) == ([[-0.5, 3], [0.25, 1250.5]], [["=1+1"], ["Süd; a"]])


def test_the_output_keeps_all_columns_and_holds_no_formula(front, tmp_path):
    front(text(";", comma), *CRITERIA, "--out", "best.csv", "--plot", "best.png")
    rows = list(csv.reader((tmp_path / "best.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert rows == [ROWS[0], ["'=1+1", "3", "-0.5"], ROWS[1]]


def test_missing_values_are_counted_aloud(front):
    _, out, err = front(text() + "d,,9\ne,1,N/A\nf,1\ng,nan,9\n")
    assert "left out 4 of 7 rows" in err and len(json.loads(out)["f"]) == 2


@pytest.mark.parametrize(
    ("content", "options", "message", "remedy"),
    [
        (
            text().replace("ü", "Ź"),
            {"encoding": "cp1250"},
            "line 2: the text is not",
            ("--encoding", "cp1250"),
        ),
        (
            "gain;unit cost\n1.250;3\n",
            {},
            "line 2: '1.250' in the column 'gain' may have",
            ("--decimal", ","),
        ),
        ('gain,unit cost\n"1,250",3\n', {}, "may have decimals or thousands", ("--decimal", ".")),
        (
            "gain;unit cost\n1,5;3\n1.5;2\n",
            {},
            "line 2: '1,5' in the column 'gain' is not a number with",
            None,
        ),
        (text() + "d,cheap,1\n", {}, "line 5: 'cheap' in the column 'Unit cost' is not a number", None),
        (text() + "d,1,5,1\n", {}, "line 5: 4 cells under 3 names", None),
        (text() + '"d,1,1\ne,1,1\n', {}, "line 5: a quotation mark is never closed", None),
        (text().replace("gain", "profit"), {}, "no column 'gain'; its columns are 'name'", None),
        ("Gain,GAIN,unit cost\n1,2,3\n", {}, "ambiguous between columns 1 and 2", None),
        (text(rows=ROWS[:1]), {}, "no rows", None),
        ("", {}, "is empty", None),
    ],
)
def test_what_is_unclear_is_named(front, content, options, message, remedy):
    code, _, err = front(content, **options)
    assert code == 2 and message in err
    assert remedy is None or front(content, *CRITERIA, *remedy, **options)[0] == 0


def test_a_long_table_equals_nondominated(front):
    f = np.random.default_rng(0).normal(size=(50_000, 3)).round(2)
    content = "id,a,b,c\n" + "".join(f"{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(f.tolist()))
    result = json.loads(front(content, "--min", "a", "--max", "b", "--min", "c")[1])
    assert (
        sorted(row[0] for row in result["x"]) == np.flatnonzero(nondominated(f, maximize=[0, 1, 0])).tolist()
    )


def test_a_row_of_totals_is_no_candidate(front):
    _, out, err = front(text() + "Total,1,9\n")
    assert "'Total'" in err and len(json.loads(out)["f"]) == 2


def test_whole_numbers_past_the_floats_stay_apart(front):
    content = f"gain,unit cost\n1,{2**53}\n1,{2**53 + 1}\n2,{2**53 + 3}\n"
    assert json.loads(front(content)[1])["f"] == [[1, 2**53], [2, 2**53 + 3]]


def test_a_front_that_cannot_be_drawn_is_still_printed(front):
    code, out, err = front(
        "gain,unit cost\n1.7e308,1e308\n-1e308,-1.7e308\n", *CRITERIA, "--plot", "best.png"
    )
    assert code == 2 and len(json.loads(out)["f"]) == 2 and err.startswith("jaxmoo: cannot draw best.png")
