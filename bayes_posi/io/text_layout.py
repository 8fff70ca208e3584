"""Where the table lies in lines of text: its delimiter, its header and its decimal mark."""

import csv
import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from bayes_posi._support.errors import InputError
from bayes_posi.io.reading import Reading

DELIMITERS = "\t;|, "  # in order of preference: a comma may be a decimal mark
SNIFFED_LINES = 50
COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_NUMBER = re.compile(r"[-+.,\deE]*\d")
_BLANK = re.compile(r'[\s,;|"\x1a]*')
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}")
_OPEN_QUOTE = re.compile(r'(^|[\t;|, ])"[^"]*$')
_LONGEST_CELL = 10  # in lines


class Layout(NamedTuple):
    delimiter: str
    width: int  # the commonest number of fields
    top: int  # which line is the header


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """Those that are not blank. A line break within quotes becomes a space."""
    lines = text.split("\n")
    for k, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            ahead = range(k + 1, min(k + _LONGEST_CELL, len(lines)))
            end = next((j for j in ahead if lines[j].count('"') % 2), k)
            lines[k : end + 1] = [" ".join(lines[k : end + 1])] + [""] * (end - k)
    return [(k, line) for k, line in enumerate(lines, start=1) if not _BLANK.fullmatch(line)]


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a field too long to be one: this is not the delimiter
        return [line]


def header_of(line: str, delimiter: str) -> list[str]:
    """NumPy's savetxt puts "# " before the names. "# of visits" is a name, though."""
    return [name.strip() for name in cells_of(re.sub(r"^# +(?!of |[,;|])", "", line), delimiter)]


def numeric_share(cells: list[str]) -> float:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) / max(len(filled), 1)


def layout_of(lines: list[str], delimiters: str, reading: Reading) -> Layout:
    rows, options = lines[1:][-SNIFFED_LINES:], []
    for delimiter in delimiters:
        widths = Counter(len(cells_of(line, delimiter)) for line in rows)
        if widths.pop(1, 0) < len(rows) / 2:
            options.append((delimiter, widths.most_common(1)[0][0]))
    if not options and not (reading.keyed or reading.response) and numeric_share(rows) > 0.5:
        return Layout("\t", 1, 0)  # a series
    if not options and reading.unnamed_rows:
        headers_at = (k for k, line in enumerate(lines) if reading.names_response([line]))
        return Layout("\t", 1, next(headers_at, 0))  # a response
    if not options:
        mend = "Separate them by commas, semicolons, tabs or spaces."
        if reading.keyed:
            mend = "Named rows are joined by name, never by position: add a first column of names."
        raise InputError(f"{reading.source} has only one column. {mend}")
    headers = [
        [Layout(delimiter, width, k) for k in _header_lines(lines, delimiter, width)]
        for delimiter, width in options
    ]
    for found in (found for same in headers for found in same if not reading.transpose):
        names = header_of(lines[found.top], found.delimiter)
        if reading.names_response(names) and not _names_a_row(lines, found, reading):
            return found
    # No response is named, or it is misspelt, and the likeliest header will offer the near match.
    firsts = [_first_header(lines, same) for same in headers if same]
    wordy = (f for f in firsts if numeric_share(re.split(r"[\s;|,]+", lines[f.top])) < 0.5)
    return next(wordy, firsts[0] if firsts else Layout(*options[0], 0))


def _header_lines(lines: list[str], delimiter: str, width: int) -> list[int]:
    """A title has few filled cells; the header has about as many as the rows."""
    found = []
    for k, line in enumerate(lines[:SNIFFED_LINES]):
        cells = header_of(line, delimiter)
        filled = sum(map(bool, cells))
        row_names = width == len(cells) == 2 and not cells[0] and filled
        fits = len(cells) == width if line.startswith("#") else abs(len(cells) - width) <= 1
        if fits and (filled > max(1, width / 2) or row_names):
            found.append(k)
    return found


def _first_header(lines: list[str], found: list[Layout]) -> Layout:
    """A title or a comment may have as many fields as a header by chance."""
    for this, after in pairwise(found):
        line, names = lines[this.top], header_of(lines[after.top], this.delimiter)
        odd = line.startswith("#") or len(header_of(line, this.delimiter)) != this.width
        if not odd or numeric_share(names):
            return this
    return found[-1]


def _names_a_row(lines: list[str], found: Layout, reading: Reading) -> bool:
    """Whether the response's name starts a row of numbers, among others that start with names."""
    first, *rest = header_of(lines[found.top], found.delimiter)
    if not (found.top and reading.names_response([first]) and numeric_share(rest) > 0.5):
        return False
    others = [line for k, line in enumerate(lines[:SNIFFED_LINES]) if k not in (0, found.top)]
    starts = [cells_of(line, found.delimiter)[0] for line in others]
    return numeric_share(starts) < 0.5 and len(set(starts)) > 0.8 * len(starts) - 1


def decimal_mark(body: str, delimiter: str, source: str) -> str:
    if delimiter == "," or "," not in body:
        return "."
    cells = {cell.strip('"') for cell in re.split(r"[\s;|]+", body) if "," in cell}
    numbers = sorted(cell for cell in cells if COMMA_NUMBER.fullmatch(cell))
    if numbers and all(_GROUPED_NUMBER.fullmatch(number) for number in numbers):
        raise InputError(
            f"In {source}, the comma in {numbers[0]!r} could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )
    return "," if numbers else "."
