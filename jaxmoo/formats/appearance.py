"""What an .xlsx sheet shows but its values do not: units in the cells' formats, and hidden rows."""

import functools
import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

from jaxmoo.core.checks import InputError, brief
from jaxmoo.core.extras import require
from jaxmoo.formats.units import CURRENCY_SIGNS, Unit

SHEET_PART = r"xl/worksheets/[^/]+\.xml"
_HIDDEN_ROW = re.compile(rb'<row [^>]*hidden="(?:1|true)"')
_FORMAT = re.compile(r'formatCode="([^"]*)"')
_SHOWN_TEXT = re.compile(rf'[_*].|"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|([{CURRENCY_SIGNS}])')


def _parts(path: Path, pattern: str) -> Iterable[bytes]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            yield from (archive.read(name) for name in archive.namelist() if re.fullmatch(pattern, name))


def has_hidden_rows(path: Path) -> bool:
    """In any of its sheets."""
    return any(map(_HIDDEN_ROW.search, _parts(path, SHEET_PART)))


@functools.lru_cache
def _unit_of(number_format: str) -> str:
    shown = "".join(map("".join, _SHOWN_TEXT.findall(number_format.split(";")[0])))
    return Unit(shown.strip(" ()+-")).meaning


def check_formats(path: Path, sheet: str, first_row: int, columns: dict[int, str]) -> None:
    """Refuse any of the `columns`, given as names by place, whose numbers are shown in different units."""
    styles = b"".join(_parts(path, r"xl/styles\.xml")).decode(errors="replace")
    if not any(_unit_of(code.replace("&quot;", '"')) for code in _FORMAT.findall(styles)):
        return  # which spares most workbooks the slow reader
    require("openpyxl", "excel", "reading a workbook")
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    units: dict[int, str] = {}
    for row in book[sheet].iter_rows(min_row=first_row, max_col=max(columns) + 1):
        for place, name in columns.items():
            cell = row[place]
            unit = _unit_of(cell.number_format) if isinstance(cell.value, int | float) else ""
            if unit and units.setdefault(place, unit) != unit:
                raise InputError(
                    f"{path}, sheet {brief(sheet)}, row {cell.row}: the column {brief(name)} is shown in "
                    f"{brief(unit)}, but earlier cells in {brief(units[place])}; convert it to one unit"
                )
