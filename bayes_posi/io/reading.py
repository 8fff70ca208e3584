"""What the user has said about a file, and what has been learnt while reading it."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.io.matrices import Matrix
from bayes_posi.io.text import folded, same

# Every reader gives the row names, if the file has any, as a first column with this name.
ROW_NAMES = ""


def named_among(columns: Iterable[str], names: Sequence[str]) -> set[str]:
    """The columns that one of `names` names, itself or by one of its levels, as in site[north]."""
    whole = set(map(folded, names))
    stems = {name[:k] for name in names if "[" in name for k, c in enumerate(name) if c == "["}
    return {column for column in columns if column in stems or folded(column) in whole}


def is_named(column: str, names: Sequence[str]) -> bool:
    return bool(named_among([column], names))


def find_column(name: str, names: Sequence[str], flag: str) -> str:
    """The column with this name, or the only one that differs from it in case or spacing."""
    if name in names:
        return name
    near = [known for known in names if same(known, name)]
    if len(near) != 1:
        raise InputError(f"{flag}: no column is named {name!r}. {checks.suggestion(name, names)}")
    return near[0]


@dataclass
class Reading:
    source: str  # the file, as messages name it
    response: str | None = None  # it marks the header, and the sheet
    as_text: Sequence[str] = ()  # columns whose codes stay as they are spelt
    na_values: Mapping[str | None, Sequence[str]] = field(default_factory=dict)  # None: any column
    sheet: str | None = None
    encoding: str | None = None
    transpose: bool = False
    keyed: bool = False  # the first column may name the rows, so 007 must stay 007
    drop: Sequence[str] = ()
    only: Sequence[str] | None = None  # the columns or levels in use, if not all are
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # those after which reading can go on
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    stored_numbers: set[str] = field(default_factory=set)  # a sheet's, where text would be unclear
    matrix: Matrix | None = None  # the columns that are not in the frame yet
    unnamed_rows: bool = False  # it is a matrix without row names, so a join goes by position
    samples: pd.DataFrame | None = None  # PLINK's .fam
    # For a response file that may lack a header: from its first line to the header, if it does.
    implied_header: Callable[[str], str | None] | None = None

    def locate(self, role: str, path: Any) -> Path:
        """The file that the argument `role` gives, which becomes the `source`."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"{role} must be the name of a file; got {type(path).__name__}.")
        self.source = "standard input" if str(path) == "-" else str(path)
        return Path(os.path.expanduser(path))

    def names_response(self, cells: Iterable[str]) -> bool:
        return self.response is not None and folded(self.response) in map(folded, cells)

    def keeps_text(self, name: str) -> bool:
        return folded(name) in map(folded, self.as_text)

    def drops(self, name: str) -> bool:
        return folded(name) in map(folded, self.drop)

    def uses(self, name: str) -> bool:
        """Whether the column goes into the analysis, so that its faults matter."""
        return not self.drops(name) and (self.only is None or is_named(name, self.only))

    def note_seconds(self, durations: Iterable[str]) -> None:
        if names := [name for name in durations if self.uses(name)]:
            self.notes.append(f"The times in {checks.listing(names)} were read as seconds.")

    def chosen_table(
        self, names: Sequence[str], noun: str, has_response: Callable[[str], bool]
    ) -> str:
        """Of a file's tables, the one that `sheet` names, or the only one with the response."""
        if self.sheet is not None:
            near = [name for name in names if same(name, self.sheet)]
            wanted = near[0] if len(near) == 1 else self.sheet
            return names[checks.positions("--sheet", wanted, names, f"a {noun}")[0]]
        if len(names) > 1 and len(names := list(filter(has_response, names)) or names) > 1:
            raise InputError(
                f"{self.source} has several {noun}s: {checks.listing(names)}. "
                "Choose one with --sheet."
            )
        return names[0]

    def missing_in(self, name: str) -> list[str]:
        """The codes that were declared for this column."""
        return [
            code
            for column, codes in self.na_values.items()
            if column is None or folded(column) == folded(name)
            for code in codes
        ]
