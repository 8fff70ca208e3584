"""Delimited text to a frame, whose rows are labelled with their line numbers."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_posi.data.containers import refuse_too_large
from bayes_posi.data.text import folded
from bayes_posi.errors import InputError

_DELIMITERS = "\t;|, "  # in order of preference: a comma may be a decimal mark
_SNIFFED_LINES = 50
_BLANK = re.compile(r'[\s,;|"\x1a]*')
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}")
_OPEN_QUOTE = re.compile(r'(^|[\t;|, ])"[^"]*$')
_THOUSANDS_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|summe|gesamt|mean|average")
_LONGEST_CELL = 10  # in lines
# Unlike pandas' own list, this leaves "None" to be the level of a category.
_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]


class Wanted(NamedTuple):
    """Names that the user gave. The response marks the header, and codes stay as they are spelt."""

    response: str
    categorical: Sequence[str] = ()

    def is_in(self, cells: Iterable[str]) -> bool:
        return folded(self.response) in map(folded, cells)

    def as_text(self, name: str) -> bool:
        return folded(name) in map(folded, self.categorical)


def parse(
    text: str, path: Path, wanted: Wanted, notes: list[str], delimiters: str = _DELIMITERS
) -> pd.DataFrame:
    numbered = _rows(text)
    if len(numbered) < 2:
        raise InputError(f"{path} has no data. It needs a row of column names, then the rows.")
    lines = [line for _, line in numbered]
    delimiter, width, top = _layout(lines, delimiters, wanted, path)
    refuse_too_large(path, len(lines) - 1, width)
    names = [name.strip() for name in _cells(lines[top], delimiter)]
    if all(re.fullmatch(r"[-+.,\deE]*\d", name) for name in names if name):
        raise InputError(f"{path} has numbers where its column names should be. Add a header row.")
    if top:
        notes.append(f"The column names were taken from line {numbered[top][0]} of {path}.")
    if len(names) == width - 1:
        sample = [_cells(line, delimiter) for line in lines[top + 1 :][:_SNIFFED_LINES]]
        names.insert(_unnamed_place(sample, width, path), "")
    for number, line in numbered[top + 1 :]:
        found = len(_cells(line, delimiter))
        if found != len(names) and not (found == len(names) - 1 and not names[-1]):
            raise InputError(
                f"Line {number} of {path} has {found} fields, but there are {len(names)} columns. "
                "Mend or delete that line."
            )
    body = "\n".join(lines[top + 1 :])
    decimal = _decimal_mark(body, delimiter, path)
    try:
        frame = pd.read_csv(
            io.StringIO(body),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(len(names)),
            decimal=decimal,
            dtype={j: str for j, name in enumerate(names) if wanted.as_text(name)},
            na_values=_MISSING,
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"Cannot parse {path} ({error}). Check its quotation marks.") from None
    if len(frame) != len(lines) - top - 1:
        raise InputError(f"A quotation mark in {path} is never closed. Close or delete it.")
    # One stray word leaves a column as text, and it alone should then look wrong.
    for j in [j for j, dtype in enumerate(frame.dtypes) if dtype.kind == "O" and decimal == ","]:
        if not wanted.as_text(names[j]):
            frame[j] = frame[j].map(partial(_with_decimal_point, path), na_action="ignore")
    frame.index = pd.Index([number for number, _ in numbered[top + 1 :]], name="line")
    _refuse_totals(frame, path)
    return _named(frame, names, notes)


def _rows(text: str) -> list[tuple[int, str]]:
    """Those that are not blank, by line number. A line break within quotes becomes a space."""
    lines = text.split("\n")
    for k, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            ahead = range(k + 1, min(k + _LONGEST_CELL, len(lines)))
            end = next((j for j in ahead if lines[j].count('"') % 2), k)
            lines[k : end + 1] = [" ".join(lines[k : end + 1])] + [""] * (end - k)
    return [(k, line) for k, line in enumerate(lines, start=1) if not _BLANK.fullmatch(line)]


def _with_decimal_point(path: Path, cell: object) -> object:
    text = str(cell).strip()
    if _THOUSANDS_POINTS.fullmatch(text):
        raise InputError(
            f"{path} has decimal commas, so the point in {text!r} could mark thousands or "
            "decimals. Save the numbers with no thousands separator."
        )
    return text.replace(",", ".") if _COMMA_NUMBER.fullmatch(text) else cell


def _unnamed_place(rows: list[list[str]], width: int, path: Path) -> int:
    """Which field a header that is one short leaves out. R does that with its row names."""
    if not any(row[-1].strip() for row in rows):
        return width - 1
    labels = [row[0].strip() for row in rows]
    counting = all(label.isdigit() for label in labels) and len(set(labels)) == len(labels)
    if (
        not counting
        and pd.to_numeric(pd.Series(labels).str.replace(",", "."), "coerce").notna().all()
    ):
        raise InputError(
            f"The rows of {path} have {width} fields, but its header names {width - 1}. "
            "Add the missing name."
        )
    return 0


def _refuse_totals(frame: pd.DataFrame, path: Path) -> None:
    numbers = frame.select_dtypes("number").dropna(axis=1).to_numpy(float)
    if len(frame) > 3 and numbers.size:
        with np.errstate(invalid="ignore"):
            sums = np.allclose(numbers[:-1].sum(axis=0), numbers[-1], 1e-3, 0) and numbers[-1].any()
        label = frame.iloc[-1, 0]
        named = _TOTAL.fullmatch(str(label).strip()) and (frame.iloc[:, 0] == label).sum() == 1
        if named or (sums and numbers.shape[1] > 1):
            raise InputError(
                f"The last row of {path} (number {frame.index[-1]}) looks like totals or means, "
                "and not an observation. Delete it."
            )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a field too long to be one: this is not the delimiter
        return [line]


def _layout(lines: list[str], delimiters: str, wanted: Wanted, path: Path) -> tuple[str, int, int]:
    """The delimiter, the commonest number of fields, and which line is the header."""
    rows, options = lines[1:][-_SNIFFED_LINES:], []
    for delimiter in delimiters:
        widths = Counter(len(_cells(line, delimiter)) for line in rows)
        if widths.pop(1, 0) < len(rows) / 2:
            options.append((delimiter, widths.most_common(1)[0][0]))
    if not options:
        raise InputError(
            f"{path} has only one column. Separate them by commas, semicolons, tabs or spaces."
        )
    for delimiter, width in options:
        for k, line in enumerate(lines[:_SNIFFED_LINES]):
            cells = _cells(line, delimiter)
            if (
                _is_header(line, delimiter, width)
                and len(cells) <= width + 1
                and wanted.is_in(cells)
            ):
                return delimiter, width, k
    # The response is misspelt. The likeliest header will offer the near match.
    delimiter, width = options[0]
    headers = (k for k, line in enumerate(lines) if _is_header(line, delimiter, width))
    return delimiter, width, next(headers, 0)


def _is_header(line: str, delimiter: str, width: int) -> bool:
    """A title has few filled cells; the header has about as many as the rows."""
    cells = _cells(line, delimiter)
    filled = sum(bool(cell.strip()) for cell in cells)
    comment = line.startswith("#") and len(cells) != width
    return not comment and len(cells) >= width - 1 and filled > max(1, width / 2)


def _decimal_mark(body: str, delimiter: str, path: Path) -> str:
    if delimiter == "," or "," not in body:
        return "."
    cells = {cell.strip('"') for cell in re.split(r"[\s;|]+", body) if "," in cell}
    numbers = sorted(cell for cell in cells if _COMMA_NUMBER.fullmatch(cell))
    if numbers and all(_GROUPED_NUMBER.fullmatch(number) for number in numbers):
        raise InputError(
            f"In {path}, the comma in {numbers[0]!r} could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )
    return "," if numbers else "."


def _named(frame: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    kept = []
    for position, name in enumerate(names):
        if position == 0 and name in ("", "Unnamed: 0"):
            notes.append("The first column has no name, and was left out as row names.")
        elif name:
            kept.append(position)
        elif frame[position].notna().any():
            raise InputError(f"Column {position + 1} has values but no name. Name or delete it.")
    return frame[kept].set_axis([names[position] for position in kept], axis=1)
