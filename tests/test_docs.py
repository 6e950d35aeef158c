"""Everything that the docs show is run."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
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


@pytest.mark.parametrize("script", SCRIPTS)
def test_scripts(script, capsys):
    runpy.run_path(str(ROOT / "docs/examples" / script), run_name="__main__")
    assert capsys.readouterr().out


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, cli):
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("jaxmoo "):
            code, out, err = cli(*shlex.split(line, comments=True)[1:])
            assert code == 0 and out, err
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_every_example_is_run_by_something():
    shown = " ".join([*SCRIPTS, *(block for page in PAGES for block in blocks(page, "sh"))])
    shown += (ROOT / "docs/examples/fin_study.toml").read_text()
    shown += " learn_through_a_front.py three_way_portfolio.py"
    shown += " tune_a_model.py filter_study.toml filter.cir"  # by tests that need other programs
    assert [path.name for path in (ROOT / "docs/examples").glob("*.*") if path.name not in shown] == []
