"""Workbooks. A sheet is read as text is, so titles, blank rows and row names are treated alike."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from functools import partial
from itertools import islice
from typing import IO, Any, NamedTuple
from xml.parsers import expat

import pandas as pd

from bayes_posi._support import global_state
from bayes_posi.design.limits import refuse_too_large, refuse_too_many
from bayes_posi.io import delimited
from bayes_posi.io.packing import refuse_large
from bayes_posi.io.reading import Reading

_UNCOMPUTED = "#FORMULA!"


class _Sheet(NamedTuple):
    name: str
    visible: bool
    rows: Callable[[], Iterable[Iterable[Any]]]


def read_xlsx(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    from openpyxl import load_workbook

    _refuse_unpacking_large(file, reading)
    with global_state.ignoring(UserWarning):  # about styles
        book = load_workbook(file, read_only=True, data_only=True)
        sheets = [
            _Sheet(sheet.title, sheet.sheet_state == "visible", partial(_rows, sheet))
            for sheet in book.worksheets
        ]
        sheet = _chosen(sheets, reading)
        rows = _filled(sheet, reading)
        if _has_formulas(file):
            formulas = load_workbook(file, read_only=True)[sheet.name]
            _mark_uncomputed(rows, book[sheet.name], formulas)
    frame = _parsed(rows, reading)
    for j, name in enumerate(frame.columns):
        column = frame.iloc[:, j]
        if column.dtype.kind == "O" and (marked := column == _UNCOMPUTED).any():
            frame.isetitem(j, column.mask(marked, "0"))
            reading.problems += [
                f"Column {name!r} has {marked.sum()} formula(s) without a stored value, the first "
                f"in sheet row {marked.idxmax()}. Open {reading.source} in a spreadsheet program "
                "and save it, which computes them, or drop the column."
            ] * reading.uses(name)
    return frame


def read_xls(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(file)

    def rows(name: str) -> Iterable[Iterable[Any]]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    sheets = [
        _Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, partial(rows, sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]
    return _parsed(_filled(_chosen(sheets, reading), reading), reading)


def read_ods(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    _refuse_unpacking_large(file, reading)
    _refuse_repeats(file, reading)
    file.seek(0)
    return read_xls(file, reading)


def _refuse_unpacking_large(file: IO[bytes], reading: Reading) -> None:
    with zipfile.ZipFile(file) as archive:
        refuse_large(reading.source, sum(item.file_size for item in archive.infolist()))


def _refuse_repeats(file: IO[bytes], reading: Reading) -> None:
    """An ods file can say in a few bytes that a cell is repeated a billion times."""
    rows = columns = width = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal rows, columns, width
        if tag == "table:table":
            rows = width = 0
        elif tag == "table:table-row":
            rows, columns = rows + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            columns += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                width = max(width, columns)
                refuse_too_large(reading.source, rows, width)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with zipfile.ZipFile(file) as archive, archive.open("content.xml") as content:
        parser.ParseFile(content)


def _rows(sheet: Any, values_only: bool = True) -> Any:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    return sheet.iter_rows(values_only=values_only)


def _cells(row: Iterable[Any]) -> dict[int, str]:
    """Those that are filled. The older formats hold a whole number as 3.0."""
    cells = {
        j: cell.total_seconds() if isinstance(cell, timedelta) else cell
        for j, cell in enumerate(row)
        if cell is not None
    }
    return {
        j: text.removesuffix(".0") if isinstance(cell, float) else text
        for j, cell in cells.items()
        if (text := " ".join(str(cell).split()))
    }


def _filled(sheet: _Sheet, reading: Reading) -> list[dict[int, str]]:
    rows: list[dict[int, str]] = []
    used: set[int] = set()
    headings: dict[int, str] = {}  # each column's latest text
    durations: dict[int, str] = {}
    for row in sheet.rows():
        rows.append(_cells(row))
        for j, cell in enumerate(row):
            if isinstance(cell, float) and 1 < abs(cell) < 1000 and round(cell, 3) == cell:
                reading.stored_numbers.add(rows[-1][j])
            elif isinstance(cell, str) and j in rows[-1]:
                headings[j] = rows[-1][j]
            elif isinstance(cell, timedelta):
                durations.setdefault(j, headings.get(j, ""))
        if rows[-1]:
            used.update(rows[-1])
            refuse_too_many(reading.source, len(rows) * len(used))
    reading.note_seconds(durations.values())
    return rows


def _parsed(rows: list[dict[int, str]], reading: Reading) -> pd.DataFrame:
    used = sorted({j for row in rows for j in row})
    cells = ([row.get(j, "") for j in used] if row else [] for row in rows)
    return delimited.parse(delimited.as_text(cells, ","), reading, ",", "sheet row")


def _has_formulas(file: IO[bytes]) -> bool:
    return any(re.search(rb"[<:]f[ >]", chunk) for chunk in _sheet_chunks(file))


def _sheet_chunks(file: IO[bytes]) -> Iterator[bytes]:
    with zipfile.ZipFile(file) as archive:
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            with archive.open(name) as part:
                chunk = b""
                while more := part.read(2**22):
                    yield (chunk := chunk[-2:] + more)


def _mark_uncomputed(rows: list[dict[int, str]], values: Any, formulas: Any) -> None:
    """Programs that write formulas and cannot compute them store no value, or 0 for them all."""
    stored = {
        (i, j): value
        for i, pair in enumerate(zip(_rows(values, False), _rows(formulas, False), strict=True))
        for j, (value, formula) in enumerate(zip(*pair, strict=True))
        if formula.data_type == "f"
    }
    zeros = formulas.parent.calculation.fullCalcOnLoad and all(
        c.value == 0 for c in stored.values()
    )
    for (i, j), cell in stored.items():
        if zeros or (cell.value is None and cell.data_type == "n"):
            rows[i][j] = _UNCOMPUTED


def _chosen(sheets: list[_Sheet], reading: Reading) -> _Sheet:
    if reading.sheet is None:
        filled = [sheet for sheet in sheets if any(map(_cells, sheet.rows()))]
        sheets = [sheet for sheet in filled if sheet.visible] or filled or sheets[:1]
    by_name = {sheet.name: sheet for sheet in sheets}

    def has_response(name: str) -> bool:
        top = islice(by_name[name].rows(), 50)
        return any(reading.names_response(_cells(row).values()) for row in top)

    return by_name[reading.chosen_table(list(by_name), "sheet", has_response)]
