"""Everything that the docs show is run."""

import importlib
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = ["train_through_a_solve.py", "tune_by_hypervolume.py", "plots.py"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def in_a_folder_with_the_docs(tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "docs/examples")


def test_scripts():
    trained, tuned, drawn = (runpy.run_path(str(ROOT / "docs/examples" / script)) for script in SCRIPTS)
    np.testing.assert_allclose(np.exp(trained["log_rates"]), [25 / 9, 1], rtol=1e-3)
    assert tuned["s"] == pytest.approx(1, abs=0.01)
    # On the truss's front, mass times deflection is 33.6 wherever no limit binds.
    assert drawn["design"].f.prod() == pytest.approx(33.6, rel=0.02) and Path("truss.png").stat().st_size


def test_a_plan_for_warehouses():
    plan = runpy.run_path(str(ROOT / "docs/examples/warehouses.py"), run_name="__main__")["plan"]
    assert sum(tonnes for name, tonnes in plan.items() if "_to_" in name) == pytest.approx(1400)
    assert all(plan[f"open_{name.split('_')[0]}"] for name in plan if "_to_" in name and plan[name])


def test_prices_are_learnt_through_a_front():
    example = runpy.run_path(str(ROOT / "docs/examples/learn_through_a_front.py"))
    np.testing.assert_allclose(example["prices"], example["TRUE_PRICES"], atol=0.01)


def test_a_portfolio_with_three_criteria():
    example = runpy.run_path(str(ROOT / "docs/examples/three_way_portfolio.py"))
    best = [np.sort(example["returns"])[-5:].mean(), np.sort(example["carbon"])[:5].mean()]
    assert [example["front"].f[:, 0].max(), example["front"].f[:, 2].min()] == pytest.approx(best, rel=1e-6)


def test_a_models_accuracy_against_its_size():
    pytest.importorskip("sklearn", reason="scikit-learn is not installed")
    example = runpy.run_path(str(ROOT / "docs/examples/tune_a_model.py"))
    chosen, columns = example["front"].choose().values, example["front"].columns()
    assert example["model"]({name: chosen[name] for name in example["space"]}).items() <= chosen.items()
    assert columns["accuracy"].max() > 0.95 and columns["nodes"].min() < 100


def readme(names, printed):
    beams = np.loadtxt("beams.csv", delimiter=",", skiprows=1)
    assert (beams[:, 3] <= 2).all() and beams[:, 2].min() < 1.1 * 10 * 50_000 ** (1 / 3) / 100
    assert names["tuned"].f[:, 0].min() < 0.13 and names["tuned"].f[:, 1].min() == 2
    np.testing.assert_allclose(
        np.sqrt(names["curve"].f).sum(axis=1), np.linalg.norm(names["target"]), rtol=1e-5
    )
    np.testing.assert_allclose(names["slopes"], names["target"] / 2, atol=1e-6)
    np.testing.assert_allclose(names["plans"].f[[0, -1]], [[400, 90], [670, 9]])
    assert [row[0] for row in openpyxl.load_workbook("best.xlsx").active.values] == [
        "pump",
        "Basso",
        "Alto",
        "Duo",
    ]


def integer(names, printed):
    assert printed.startswith("[[3 9]\n [4 8]\n [5 7]\n [6 6]\n [7 5]\n [8 4]]")
    assert names["front"].f.tolist() == [[0, 3], [1, 2], [2, 1], [5, 0]]


def linear(names, printed):
    assert names["best"].value == pytest.approx(100 / 3)  # at the vertex (20/3, 0, 80/3)


def lipschitz(names, printed):
    """The true values are those of two bowls."""
    front = names["front"]
    true = np.c_[(front.x**2).sum(axis=1), ((front.x - 1) ** 2).sum(axis=1)]
    assert abs(front.f - true).mean() < 0.08


def problems(names, printed):
    later = names["later"]
    assert (later.evaluations, len(later.trials)) == (20, 80) and later.columns()["stress"].max() <= 20


def results(names, printed):
    assert "[ True  True False] 10.0 1.41421" in printed


def scaling(names, printed):
    widths = [np.ptp(front.x[:, 0]) for front in names["fronts"]]
    np.testing.assert_allclose(widths, np.linspace(0.5, 1.5, 8), atol=0.2)


def unimodal(names, printed):
    np.testing.assert_allclose([names["result"].lower, names["result"].upper], [[1, 2], [3, 2.5]], atol=0.01)
    assert (names["span"].first, names["span"].last) == (10**9, 35 * 10**10)


def command_line(names, printed):
    assert "gap: 0" in printed and "4 of 5 rows" in printed


# The other pages have no code, or assert their own values.
CHECKS = {
    check.__name__: check
    for check in (readme, integer, linear, lipschitz, problems, results, scaling, unimodal, command_line)
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, cli, capsys):
    text, names = page.read_text(encoding="utf-8"), {}
    for name, content in re.findall(r'```\w+ title="(.+?)"\n(.*?)```', text, re.DOTALL):
        Path(name).write_text(content, encoding="utf-8")
    for code in blocks(page, "python"):
        exec(code, names)
    printed = capsys.readouterr().out
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("jaxmoo "):
            code, out, err = cli(*shlex.split(line, comments=True)[1:])
            assert code == 0 and re.match(r'SOLVED|BUDGET|\{"status": "SOLVED', out), err
            printed += out
    if check := CHECKS.get(page.stem.lower().replace("-", "_")):
        check(names, printed)
    else:
        assert all("assert " in code for code in blocks(page, "python"))
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    parts = "lipschitz", "smooth", "unimodal", "linear", "integer", "problems", "plot"
    modules = [importlib.import_module(name) for name in ("jaxmoo", *(f"jaxmoo.{part}" for part in parts))]
    assert [name for module in modules for name in module.__all__ if f"`{name}`" not in text] == []


def test_every_example_is_run_by_something():
    shown = " ".join([*SCRIPTS, *(block for page in PAGES for block in blocks(page, "sh"))])
    shown += (ROOT / "docs/examples/fin_study.toml").read_text()
    shown += " learn_through_a_front.py three_way_portfolio.py"
    shown += " tune_a_model.py filter_study.toml filter.cir"  # by tests that need other programs
    assert [path.name for path in (ROOT / "docs/examples").glob("*.*") if path.name not in shown] == []
