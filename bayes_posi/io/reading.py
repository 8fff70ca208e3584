"""What the user has said about a file, and what has been learnt while reading it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.io.text import folded, same

# Every reader gives the row names, if the file has any, as a first column with this name.
ROW_NAMES = ""


def is_named(column: str, names: Iterable[str]) -> bool:
    """Whether one of `names` is the column's, or that of one of its levels, as in site[north]."""
    return any(same(name, column) or name.startswith(f"{column}[") for name in names)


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
