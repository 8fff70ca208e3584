"""Delimited text to a frame, whose rows are labelled with their line numbers."""

import csv
import io
import re
import shlex
import string
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
import pandas as pd

from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.design import spellings
from bayes_posi.design.limits import refuse_too_large
from bayes_posi.io import text
from bayes_posi.io import text_layout as layout
from bayes_posi.io.reading import ROW_NAMES, Reading
from bayes_posi.io.text_layout import cells_of

_THOUSANDS_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
# Unlike pandas' own list, this leaves "None" to be the level of a category.
_MISSING_WORDS = ["NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]
_MISSING = ["", *_MISSING_WORDS, ".", *(f".{letter}" for letter in string.ascii_lowercase)]
_MAY_BE_LEVELS = ["NA", "N/A", "n/a", "NULL", "null"]

Lines = list[tuple[int, str]]


def read_text(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    content = text.decode(file.read(), reading.source, reading.encoding, reading.notes)
    return parse(content, reading)


def as_text(rows: Iterable[Iterable[str]], delimiter: str) -> str:
    written = io.StringIO()
    csv.writer(written, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return written.getvalue()


def parse(
    content: str, reading: Reading, delimiters: str = layout.DELIMITERS, unit: str = "line"
) -> pd.DataFrame:
    numbered, source = layout.numbered_lines(content), reading.source
    if numbered and reading.implied_header and (header := reading.implied_header(numbered[0][1])):
        numbered.insert(0, (0, header))
    if len(numbered) < 2:
        raise InputError(f"{source} has no data. It needs a row of column names, then the rows.")
    delimiter, width, top = layout.layout_of([line for _, line in numbered], delimiters, reading)
    refuse_too_large(source, len(numbered) - 1, width)
    names, rows = layout.header_of(numbered[top][1], delimiter), numbered[top + 1 :]
    if layout.numeric_share(names) == 1 and (names[0] or not reading.transpose):
        raise InputError(
            f"{source} has numbers where its column names should be. Add a header row."
        )
    if top:
        reading.notes.append(
            f"The column names were taken from line {numbered[top][0]} of {source}."
        )
    if width == 1 and (blank := rows[-1][0] - numbered[0][0] - len(rows)):
        reading.notes.append(f"{blank} blank line(s) of {source} were skipped, and count no rows.")
    if len(names) == width - 1:
        sample = [cells_of(line, delimiter) for _, line in rows[: layout.SNIFFED_LINES]]
        names.insert(_unnamed_place(sample, width, source), ROW_NAMES)
    rows = _whole(rows, names, delimiter, reading)
    if reading.transpose:
        names, rows, delimiter = _transposed(names, rows, delimiter, reading)
        unit = "column"
    if not rows:
        raise InputError(f"{source} has no rows below its column names. Check the file.")
    frame = _typed([line for _, line in rows], names, delimiter, reading)
    frame.index = pd.Index([number for number, _ in rows], name=unit)
    return _named(frame, names, reading)


def _unnamed_place(rows: list[list[str]], width: int, source: str) -> int:
    """Which field a header that is one short leaves out. R does that with its row names."""
    if not any(row[-1].strip() for row in rows):
        return width - 1
    labels = [row[0].strip() for row in rows]
    counting = all(label.isdigit() for label in labels) and len(set(labels)) == len(labels)
    if not counting and layout.numeric_share(labels) == 1:
        raise InputError(
            f"The rows of {source} have {width} fields, but its header names {width - 1}. "
            "Add the missing name."
        )
    return 0


def _whole(rows: Lines, names: list[str], delimiter: str, reading: Reading) -> Lines:
    """The rows that have a field for each name."""
    whole, broken = [], []
    for number, line in rows:
        found = len(cells_of(line, delimiter))
        fits = found == len(names) or (found == len(names) - 1 and not names[-1])
        if line.startswith("# ") and (delimiter == " " or not fits):
            reading.notes.append(f"Line {number} of {reading.source} was skipped as a comment.")
        elif fits:
            whole.append((number, line))
        else:
            broken.append((number, found))
    if broken:
        (number, found), *rest = broken
        also = f", and likewise line(s) {listing(number for number, _ in rest)}" * bool(rest)
        reading.problems.append(
            f"Line {number} of {reading.source} has {found} fields, but there are {len(names)} "
            f"columns. Mend or delete that line{also}."
        )
    return whole


def _transposed(
    names: list[str], rows: Lines, delimiter: str, reading: Reading
) -> tuple[list[str], Lines, str]:
    """The cells are turned before they are typed, since each feature has its own type."""
    table = [names, *([*cells_of(line, delimiter), ""][: len(names)] for _, line in rows)]
    features, *samples = zip(*table, strict=True)
    kept = [k for k, cells in enumerate(samples) if any(cells) and not reading.drops(cells[0])]
    reading.drop = [name for name in reading.drop if not any(text.same(name, n) for n in names[1:])]
    delimiter = "\t" if delimiter == " " else delimiter
    lines = as_text((samples[k] for k in kept), delimiter).split("\n")
    turned = [(k + 2, line) for k, line in zip(kept, lines, strict=False)]
    return [ROW_NAMES, *(name.strip() for name in features[1:])], turned, delimiter


def _typed(lines: list[str], names: list[str], delimiter: str, reading: Reading) -> pd.DataFrame:
    body = "\n".join(lines)
    decimal = layout.decimal_mark(body, delimiter, reading.source)

    def read(**options: Any) -> pd.DataFrame:
        try:
            frame = pd.read_csv(
                io.StringIO(body),
                sep=r"\s+" if delimiter == " " else delimiter,
                names=range(len(names)),
                keep_default_na=False,
                skipinitialspace=True,
                low_memory=False,
                **options,
            )
        except pd.errors.ParserError as error:
            raise InputError(
                f"Cannot parse {reading.source} ({error}). Check its quotation marks."
            ) from None
        if len(frame) != len(lines):
            raise InputError(
                f"A quotation mark in {reading.source} is never closed. Close or delete it."
            )
        return frame

    spelt = {j for j, name in enumerate(names) if reading.keeps_text(name)}
    spelt |= {0} if reading.keyed or names[0] == ROW_NAMES else set()
    frame = read(decimal=decimal, dtype=dict.fromkeys(spelt, str), na_values=_MISSING)
    words = [j for j, dtype in enumerate(frame.dtypes) if dtype.kind == "O"]
    for j in (j for j in words if names[j] != ROW_NAMES):
        cells = frame[j].dropna().unique()
        if padded := [cell for cell in cells if str(cell).strip() in _MISSING]:
            frame[j] = frame[j].mask(frame[j].isin(padded))
        # One stray word leaves a column as text, and it alone should then look wrong.
        if decimal == "," and j not in spelt:
            frame[j] = _with_decimal_points(frame[j], names[j], reading)
    used = [j for j in words if names[j] == ROW_NAMES or reading.uses(names[j])]
    holed = [j for j in used if frame[j].hasnans]
    pointed = _may_be_pointed(frame, delimiter) if decimal == "." else []
    if holed or pointed:
        raw = read(usecols=holed + pointed, dtype=str, na_filter=False)
        for j in holed:
            cells = raw[j].fillna("").str.strip()
            levels = _levels_like_gaps(frame[j], cells, names[j], lines, delimiter, reading)
            frame[j] = frame[j].astype(object).mask(levels, cells)
        for j in pointed:
            cells = raw[j].str.strip().where(frame[j].notna())
            if spellings.thousands_fault(cells):
                frame[j] = cells  # it is refused, unless it is dropped
            elif delimiter == ";" and _only_such_points(body, cells):
                example = next(cell for cell in cells.dropna() if "." in cell)
                reading.notes.append(
                    f"The point in {names[j]!r}, as in {example}, was read as a decimal point. If "
                    "it marks thousands, save the numbers without it."
                )
    return frame


def _with_decimal_points(column: pd.Series, name: str, reading: Reading) -> pd.Series:
    cells = column.map(lambda cell: str(cell).strip(), na_action="ignore")
    grouped = next(filter(_THOUSANDS_POINTS.fullmatch, cells.dropna()), None)
    if grouped and reading.uses(name):
        reading.problems.append(
            f"{reading.source} has decimal commas, so the point in {grouped!r} could mark "
            f"thousands or decimals. Save the numbers of {name!r} with no thousands separator."
        )
    return cells.map(
        lambda cell: cell.replace(",", ".") if layout.COMMA_NUMBER.fullmatch(cell) else cell,
        na_action="ignore",
    )


def _may_be_pointed(frame: pd.DataFrame, delimiter: str) -> list[int]:
    """Columns whose values could have been written like 950 and 1.234."""
    floats = frame.select_dtypes("float")
    sizes = np.nan_to_num(np.abs(floats.to_numpy()), posinf=1e3)
    whole = sizes == np.floor(sizes)
    fits = ((sizes < 1000) & (whole | (sizes > 1))).all(axis=0) & ~whole.all(axis=0)
    if delimiter != ";":
        fits &= (whole & (sizes >= 100)).any(axis=0)
    return list(floats.columns[fits])


def _only_such_points(body: str, cells: pd.Series) -> bool:
    """Whether no number in the file shows that its point is a decimal point."""
    plain = r"\d\.(\d{1,2}|\d{4,})\b|\b(0|\d{4,})\.\d"
    return spellings.all_pointed(cells.dropna().unique()) and not re.search(plain, body)


def _levels_like_gaps(
    column: pd.Series,
    cells: pd.Series,
    name: str,
    lines: list[str],
    delimiter: str,
    reading: Reading,
) -> np.ndarray:
    """Where a column of words has a level such as NA, for North America, and not a gap."""
    declared, found = reading.missing_in(name), np.zeros(len(column), bool)
    if layout.numeric_share([str(cell) for cell in column.dropna().unique()[:100]]) > 0.5:
        return found
    if name == ROW_NAMES or "" in declared:
        return (column.isna() & (cells != "")).to_numpy()
    for word in (word for word in _MAY_BE_LEVELS if word not in declared):
        rows = np.flatnonzero(cells == word)
        quoted = np.array([_is_quoted(lines[k], column.name, delimiter) for k in rows], bool)
        found[rows[quoted]] = True
        bare = not _is_quoted(lines[column.notna().argmax()], column.name, delimiter)
        if len(rows) and bare and not quoted.any():
            reading.notes.append(
                f"In {name!r}, {word!r} was read as missing in {len(rows)} row(s). If it is a "
                f"level, keep it with --na-values {shlex.quote(f'{name}=')}"
            )
    return found


def _is_quoted(line: str, j: int, delimiter: str) -> bool:
    """R quotes words, and leaves a missing value bare. Quoting every cell tells nothing."""
    marked = cells_of(re.sub(r'"((?:[^"]|"")*)"', '"\x01"', line), delimiter)
    quoted = [cell.strip() == "\x01" for cell in marked]
    return j < len(quoted) and quoted[j] and not all(quoted)


def _named(frame: pd.DataFrame, names: list[str], reading: Reading) -> pd.DataFrame:
    names = [ROW_NAMES if names[0] == "Unnamed: 0" else names[0], *names[1:]]
    kept = [j for j, name in enumerate(names) if name or not j]
    reading.problems += [
        f"Column {j + 1} has values but no name. Name or delete it."
        for j, name in enumerate(names)
        if j and not name and reading.only is None and frame[j].notna().any()
    ]
    return frame[kept].set_axis([names[j] for j in kept], axis=1)
