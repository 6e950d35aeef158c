"""The web page, in a headless browser where there is one; and the names in pictures."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import jaxmoo
from jaxmoo.core.checks import InputWarning

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
NASTY = "</script><img src=x onerror=document.title=1><b>%{x} $a$"
VISIT = """<script>
const text = (query) => [...document.querySelectorAll(query)].map((node) => node.textContent);
const seen = { before: text("tbody td:first-child"), labels: text(".textpoint") };
const dot = document.querySelector(".scatterlayer .trace:last-child .point");
const box = dot.getBoundingClientRect();
const pointing = { clientX: box.left + 5, clientY: box.top + 5, bubbles: true };
document.querySelector(".nsewdrag").dispatchEvent(new MouseEvent("mousemove", pointing));
setTimeout(() => {
  seen.pointed = text("#name, #values dd");
  const most = document.querySelectorAll("#ranges input")[1];
  most.value = 2.5;
  most.dispatchEvent(new Event("input"));
  seen.after = text("tbody td:first-child");
  seen.strays = document.querySelectorAll("img, tbody b").length;
  document.body.textContent = "SEEN" + JSON.stringify(seen) + "END";
}, 300);
</script>"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "t.csv").write_text(f"name,maker,a,b,c\n{NASTY},x,1,5,3\nB,x,2,4,1\nC,y,3,1,2\nD,y,4,6,6\n")
    return "front", "t.csv", "--min", "a", "b", "c"


def test_the_page_holds_all_that_it_needs(cli, table, tmp_path):
    cli(*table, "--plot", "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    assert (data["names"], data["f"]) == ([NASTY, "B", "C"], [[1, 5, 3], [2, 4, 1], [3, 1, 2]])
    assert "plotly.js v" in page and "<script src" not in page and NASTY not in page


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_pointing_and_narrowing_in_a_browser(cli, table, tmp_path):
    cli(*table, "--plot", "page.html")
    with (tmp_path / "page.html").open("a") as file:
        file.write(VISIT)
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --virtual-time-budget=5000"
    command = [
        BROWSER,
        *flags.split(),
        f"--user-data-dir={tmp_path}",
        "--dump-dom",
        (tmp_path / "page.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search(r"SEEN(\{.*\})END", dom)[1]))
    assert seen["before"] == seen["labels"] == [NASTY, "B", "C"] and seen["after"] == [NASTY, "B"]
    assert seen["pointed"] == [NASTY, "1", "5", "3", "x"] and seen["strays"] == 0


def test_three_criteria_are_drawn_with_their_rows_numbers():
    ax = jaxmoo.Front(np.eye(3), np.eye(3)).plot()
    assert [(text.get_text().strip(), text.get_position_3d()) for text in ax.texts][1] == ("#2", (0, 1, 0))


def test_a_missing_glyph_gets_a_warning(cli, tmp_path):
    with pytest.warns(InputWarning, match="no glyph for 価 格"):
        jaxmoo.Front(np.eye(2), np.eye(2), criterion_names=["価格", "Größe"]).plot()
    (tmp_path / "t.csv").write_text("name,a,b\n泵,1,2\nB,2,1\n", encoding="utf-8")
    assert cli("front", "t.csv", "--min", "a", "b", "--plot", "p.png")[2].count("glyph") == 1
