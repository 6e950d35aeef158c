"""Tables as offices keep them, and the files that jaxmoo writes for them."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxmoo

ASK = "--min", "cost", "--max", "power"
HEAD, BOTH = "part,cost,power\n", [[1, 1], [2, 15]]
ROWS = HEAD + "a,1,1\nb,2,15\n"


@pytest.fixture
def front(cli, tmp_path):
    def run(text, *options, name="table.csv"):
        if text is not None:
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        code, out, err = cli("front", name, *ASK, "--json", *options)
        return json.loads(out) if code == 0 else None, err

    return run


@pytest.mark.parametrize(
    ("text", "f", "said"),
    [
        (ROWS + "Total,3,16\nAverage,1.5,8\n", BOTH, "'Average' as a summary"),
        (ROWS + "Total,3,16\nSource: quotes,,\n", BOTH, "'Total' as a summary"),
        (ROWS + "\nSource: quotes, May 2026\n", BOTH, "as a note"),
        (ROWS + "All prices are net, as quoted, by phone, in May\n", BOTH, "as a note"),
        (ROWS + "Summe,3,16\nMedian,1.5,8\nMin,1,1\n", BOTH, "'Min' as a summary"),
        (ROWS + ",3,16\n", BOTH, "as a summary"),
        (ROWS + "Max 300,4,20\n", [*BOTH, [4, 20]], ""),
        (HEAD + "a,1,1\nSubtotal,3,16\nb,2,15\n", [*BOTH, [3, 16]], "may be a summary"),
        (HEAD + ",EUR,kW\na,1,1\nb,2,15\n", BOTH, "row of units: 'EUR', 'kW'"),
        (HEAD + 'a,"$1,200",1\nb,$900,2\n', [[900, 2]], "1,200 as 1200"),
        (HEAD + "a,($5.50),1\nb,-$2,2\nc,0,3\n", [[-5.5, 1], [-2, 2], [0, 3]], "brackets as negative"),
        ("part;cost;power\na;1.200,50 €;1\nb;1 300,- EUR;2\n", [[1200.5, 1], [1300, 2]], "'€'"),
        (HEAD + "a,1,12%\nb,2,15.5 %\n", [[1, 0.12], [2, 0.155]], "12% is 0.12"),
        (HEAD + "a,1,1.2 kW\nb,2,1.5kW\nc,0,n/a\n", [[1, 1.2], [2, 1.5]], "'kW'"),
        (HEAD + "a,-5 dB(A),1 m³/h\nb,2 dB(A),1e1 m³/h\n", [[-5, 1], [2, 10]], "'dB(A)'"),
        (
            "part;cost;power\nDüse;1,5;1\nRührer;2,25;15\n".encode("cp1252"),
            [[1.5, 1], [2.25, 15]],
            "Windows-1252",
        ),
    ],
)
def test_what_is_assumed_is_said_and_what_is_written_reads_back(front, text, f, said):
    result, err = front(text)
    assert result["f"] == f and said in err
    for name in ("out.csv", "out.tsv", "out.xlsx"):
        front(None, "--out", name)
        again = front(None, name=name)[0]
        if "Subtotal" not in str(text):
            assert (again["f"], again["x"]) == (f, result["x"])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("part\tcost\tpower\na\t1.200\t1\nb\t900\t1\nc\t2.500\t2\n", "--decimal"),
        (HEAD + "a,1.200,1\nb,900,1\n", "--decimal"),
        (HEAD + "a,1,900 W\nb,2,1.5 kW\n", "'kW', but earlier cells are in 'W'"),
        (HEAD + "a,$1,1\nb,€2,2\n", "one unit"),
        (HEAD + "a,1,0.5\nb,2,15%\n", "unless all cells"),
        (ROWS + "c,tbd,20\n", "line 4"),
        (b"PK\x03\x04broken", "as a workbook"),
    ],
)
def test_a_real_ambiguity_is_named(front, text, said):
    result, err = front(text)
    assert result is None and said in err


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_workbooks(front, tmp_path):
    header = ["part", "cost", "power"]
    may = [["Quotes"], [], header, ["a", 1.234, 1], ["b", "2,5", 15], ["c", None, 99], ["Total", 3.734, 115]]
    workbook(tmp_path / "one.xlsx", May=may)
    result, err = front(None, name="one.xlsx")
    assert result["f"] == [[1.234, 1], [2.5, 15]] and "sheet 'May'" in err and "left out 1 of 3" in err
    book = workbook(tmp_path / "two.xlsx", May=may, June=[header, ["d", 7, 8]])
    assert "'May' and 'June'; choose with --sheet" in front(None, name="two.xlsx")[1]
    assert [front(None, "--sheet", one, name="two.xlsx")[0]["f"] for one in ("june", 3)] == [[[7, 8]]] * 2
    assert "its sheets are" in front(None, "--sheet", "July", name="two.xlsx")[1]
    book["June"]["XFD5000"] = "stray"
    book.save(tmp_path / "two.xlsx")
    assert "delete any stray ones" in front(None, name="two.xlsx")[1]
    assert "cannot write a table as .ods" in front(ROWS, "--out", "x.ods")[1]


def test_written_files_hold_no_formula(cli, tmp_path):
    (tmp_path / "t.csv").write_text("name,=cmd,b\n=1+1,0.30000000000000004,2\nSüd,2,1\n", encoding="utf-8")
    for name in ("o.csv", "o.xlsx"):
        cli("front", "t.csv", "--min", "=cmd", "b", "--out", name)
        again = json.loads(cli("front", name, "--min", "=cmd", "b", "--json")[1])
        assert (again["x"], again["f"][0]) == ([["=1+1"], ["Süd"]], [0.1 + 0.2, 2])
    assert (tmp_path / "o.csv").read_bytes().startswith(b"\xef\xbb\xbfname,'=cmd,b\r\n'=1+1,")
    cells = [cell.data_type for row in openpyxl.load_workbook(tmp_path / "o.xlsx").active for cell in row]
    assert "".join(cells) == "ssssnnsnn"


def test_earlier_runs_come_through_the_same_reader(cli, tmp_path):
    rows = [["x1", "x2", "f1", "f2"], ["mm", "mm", "kg", "kg"], [0.5, 1, "-7 kg", -7], ["Total", 1, -7, -7]]
    workbook(tmp_path / "past.xlsx", Runs=rows)
    code, out, err = cli("solve", "poloni", "--budget", 3, "--earlier", "past.xlsx", "--json", "--no-cache")
    assert (code, json.loads(out)["x"]) == (0, [[0.5, 1]]) and "row of units" in err


def test_pandas_columns_and_missing_values():
    table = pd.DataFrame({"a": [1, None, 3, 2], "b": [4.0, 0, 1, 5]}).convert_dtypes()
    assert jaxmoo.nondominated(table).tolist() == [True, False, True, False]
    assert jaxmoo.nondominated([[1, pd.NA], [2, 2]]).tolist() == [False, True]
    whole = table.dropna()
    assert jaxmoo.hypervolume(whole, pd.Series([5, 5])) == 10
    front = jaxmoo.Front(whole, whole, criterion_names=table.columns).named(table.columns + "x")
    assert (front.criterion_names, front.variable_names, front.f.dtype) == (
        ("a", "b"),
        ("ax", "bx"),
        np.int64,
    )
    bounds = pd.DataFrame({"low": [1, 2], "high": [None, 4]}).convert_dtypes()
    problem = jaxmoo.LinearProblem(whole, bounds=bounds, variable_names=table.columns)
    assert problem.bounds.tolist() == [[1, np.inf], [2, 4]]
    search = jaxmoo.Search({"part": jaxmoo.Choice(table.columns), "x": (0, 1)}, criteria={"mass": "min"})
    search.tell(search.ask(2), [{"mass": pd.NA}, pd.Series({"mass": 2.0})])
    assert search.result().trials.failed.tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "f", "said"),
    [
        (ROWS + "Lowest,1,1\nHighest,2,15\nRange,1,14\n", BOTH, "'Range' as a summary"),
        (ROWS + "Ideal,1,15\n", [[1, 15]], "is it a summary?"),
        ("quality,part,cost,power\nGood,a,2,15\nGood,b,3,9\nAverage,c,1,1\n", BOTH, ""),
    ],
)
def test_rows_that_may_be_summaries(front, text, f, said):
    result, err = front(text)
    assert result["f"] == f and said in err


def test_a_currency_does_not_overrule_decimal_commas(front):
    result, err = front("part;cost;power\na;$ 950;9,5\nb;$ 1.250;10,5\n")
    assert result is None and "--decimal" in err


def test_what_a_workbook_shows_counts(front, tmp_path):
    book = openpyxl.Workbook()
    for row in (["part", "cost", "power"], ["a", 1, 1], ["b", 2, 15]):
        (sheet := book.active).append(row)

    def read():
        book.save(tmp_path / "table.xlsx")
        return front(None, name="table.xlsx")

    sheet.row_dimensions[3].hidden = True
    sheet["B2"].number_format, sheet["B3"].number_format = '"$"#,##0_);("$"#,##0)', "[$$-409]0.00"
    result, err = read()
    assert result["f"] == BOTH and "hidden" in err
    sheet["C2"].number_format, sheet["C3"].number_format = '0" kW"', '0" W"'
    assert "row 3: the column 'power' is shown in 'W'" in read()[1]
    sheet["C3"] = "1.250"
    assert "--decimal" in read()[1]


def test_a_series_is_read_by_name():
    both = jaxmoo.Front([[0], [1]], [[0, 1], [1, 0]], criterion_names=["a", "b"])
    assert both.choose(weights=pd.Series({"b": 10, "a": 1})).f.tolist() == [1, 0]
    assert both.hypervolume({"b": 2, "a": 1}) == 1


def test_a_series_is_read_by_name_for_segments_too():
    line = jaxmoo.solve(jaxmoo.LinearProblem(np.eye(2), [[-1, -2]], [-2], criterion_names=["a", "b"]))
    for reference in ({"b": 3, "a": 1}, pd.Series({"b": 3, "a": 1})):
        assert line.hypervolume(reference) == pytest.approx(2.25)
