"""One web page for exploring a front. It holds Plotly and the data, so it works offline."""

import json
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import numpy as np

__all__: list[str] = []

MOST_DESIGNS, MOST_COLUMNS, MOST_DOMINATED = 20_000, 200, 5000  # more are left out, and the page says so


def html(
    *,
    names: Sequence[str],
    criteria: Sequence[str],
    maximize: Sequence[bool],
    f: np.ndarray,
    columns: Mapping[str, np.ndarray],
    summary: str,
    segments: Any = (),
    dominated: Any = (),
    chosen: Mapping[str, Any] | None = None,
    chosen_f: Any = None,
) -> str:
    """`names` and the rows of `f` and `columns` belong to the designs. `chosen` has one design's values."""
    from plotly.offline import get_plotlyjs

    rows = np.unique(np.linspace(0, len(f) - 1, min(len(f), MOST_DESIGNS)).astype(int))
    shown = list(columns)
    if len(shown) > MOST_COLUMNS:  # most variables of a large plan are 0 throughout
        shown = [name for name in shown if (columns[name] != 0).any()][:MOST_COLUMNS]
    for some, every, what in ((rows, f, "designs"), (shown, columns, "other columns")):
        if len(some) < len(every):
            summary += f" Shown are {len(some):,} of {len(every):,} {what}."
    data = {
        "summary": summary,
        "criteria": [{"name": name, "isMax": bool(flag)} for name, flag in zip(criteria, maximize)],
        "names": [names[row] for row in rows],
        "f": _plain(f[rows].tolist()),
        "columns": [{"name": name, "values": _plain(columns[name][rows].tolist())} for name in shown],
        "segments": _plain(np.asarray(segments).tolist()),
        "dominated": _plain(np.asarray(dominated)[:: 1 + len(dominated) // MOST_DOMINATED].tolist()),
        "chosen": chosen
        and {
            "names": [names[row] for row in np.flatnonzero((f == chosen_f).all(axis=1))[:1]],
            "f": _plain(chosen_f.tolist()),
            "values": _plain([chosen.get(name) for name in shown]),
        },
    }
    template, script = (
        resources.files(__name__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.js")
    )
    # With no "<" left in it, no text can end the element that holds the data.
    parts = json.dumps(data, allow_nan=False).replace("<", "\\u003c"), get_plotlyjs(), script
    return "".join(text + part for text, part in zip(template.split("/*part*/"), (*parts, "")))


def _plain(value: Any) -> Any:
    """What JSON and JavaScript hold exactly, or else text."""
    if isinstance(value, list):
        return list(map(_plain, value))
    is_exact = (
        np.isfinite(value) if isinstance(value, float) else isinstance(value, int) and abs(value) < 2**53
    )
    return value if is_exact or value is None else str(value)
