"""A delimited text file to features and a response."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_posi import checks
from bayes_posi.data.text import read_text
from bayes_posi.errors import InputError

_DELIMITERS = "\t;|, "  # in order of preference: a comma may be a decimal mark
_SNIFFED_LINES = 50
_BLANK = re.compile(r'[\s,;|"\x1a]*')
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}")


class Table(NamedTuple):
    X: pd.DataFrame
    y: pd.Series
    notes: list[str]


def read_table(path: Path, response: str, drop: Sequence[str] = ()) -> Table:
    """Every column but the response and those in `drop` becomes a feature."""
    notes: list[str] = []
    frame = _read_frame(path, notes)
    names = list(frame.columns)
    response = find_column(response, names, "--response")
    if names.count(response) > 1:
        raise InputError(f"{path} has several columns named {response!r}. Rename them.")
    X = frame.drop(columns=[response, *(find_column(name, names, "--drop") for name in drop)])
    if len(X) > 10 and X.shape[1] and X.iloc[:, 0].dtype.kind in "iu":
        counts_rows = (np.diff(X.iloc[:, 0]) == 1).all()
        if counts_rows:
            notes.append(
                f"Column {X.columns[0]!r} looks like a row number, and is used as a feature. "
                "Leave it out with --drop."
            )
    return Table(X, frame[response], notes)


def find_column(name: str, names: Sequence[str], flag: str) -> str:
    """The column with this name, or the only one that differs from it in case or spacing."""
    if name in names:
        return name
    near = [known for known in names if _folded(known) == _folded(name)]
    if len(near) != 1:
        raise InputError(f"{flag}: no column is named {name!r}. {checks.suggestion(name, names)}")
    return near[0]


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _read_frame(path: Path, notes: list[str]) -> pd.DataFrame:
    numbered = [
        (number, line)
        for number, line in enumerate(read_text(path, notes).split("\n"), start=1)
        if not _BLANK.fullmatch(line)
    ]
    if len(numbered) < 2:
        raise InputError(f"{path} has no data. It needs a row of column names, then the rows.")
    lines = [line for _, line in numbered]
    delimiter, width = _sniff(lines[1:][-_SNIFFED_LINES:], path)
    top = next((k for k, line in enumerate(lines) if _is_header(line, delimiter, width)), 0)
    names = [name.strip() for name in _cells(lines[top], delimiter)]
    if all(re.fullmatch(r"[-+.,\deE]*\d", name) for name in names if name):
        raise InputError(f"{path} has numbers where its column names should be. Add a header row.")
    if top:
        notes.append(f"The column names were taken from line {numbered[top][0]} of {path}.")
    if len(names) == width - 1:  # R leaves the row names' column out of the header
        names.insert(0, "")
    for number, line in numbered[top + 1 :]:
        found = len(_cells(line, delimiter))
        if found != len(names) and not (found == len(names) - 1 and not names[-1]):
            raise InputError(
                f"Line {number} of {path} has {found} fields, but there are {len(names)} columns. "
                "Mend or delete that line."
            )
    body = "\n".join(lines[top + 1 :])
    try:
        frame = pd.read_csv(
            io.StringIO(body),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(len(names)),
            decimal=_decimal_mark(body, delimiter, path),
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"Cannot parse {path} ({error}). Check its quotation marks.") from None
    return _named(frame, names, notes)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a field too long to be one: this is not the delimiter
        return [line]


def _sniff(lines: list[str], path: Path) -> tuple[str, int]:
    """The first delimiter that splits most of the rows, and the commonest number of fields."""
    for delimiter in _DELIMITERS:
        widths = Counter(len(_cells(line, delimiter)) for line in lines)
        if widths[1] < len(lines) / 2:
            del widths[1]
            return delimiter, widths.most_common(1)[0][0]
    raise InputError(
        f"{path} has only one column. Separate the columns by commas, semicolons, tabs or spaces."
    )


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
