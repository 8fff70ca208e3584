"""`--event`, which names a survival time's second column, or the level of a binary response."""

from argparse import Namespace
from typing import Any

import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.families import response_columns as reading
from bayes_posi.families.by_name import FAMILIES, LINEAR
from bayes_posi.io.declared import spelt
from bayes_posi.io.files import CODES_AND_LABELS
from bayes_posi.io.text import same

_MARKED_BY = {LINEAR: ""} | {name: kind.event_marked_by for name, kind in FAMILIES.items()}


def event_parts(arguments: Namespace) -> tuple[str | None, str | None]:
    """The column that it names, and the value that is the event."""
    family = checks.choice("--family", arguments.family or LINEAR, _MARKED_BY)
    marked_by = _MARKED_BY[family]
    if marked_by == "column":
        if arguments.event is None and arguments.formula:  # which then has both columns
            return None, None
        if arguments.event is None:
            raise InputError(
                f"--family {family} needs --event, the column that is 1 for an event and 0 for a "
                "censored row. --response is the time."
            )
        column, equals, value = arguments.event.partition("=")
        return column, value if equals else None
    if arguments.event is not None and arguments.trials:
        raise InputError("With --trials the response counts the events. Leave --event out.")
    if arguments.event is not None and not marked_by:
        takers = " or ".join(filter(_MARKED_BY.get, _MARKED_BY))
        raise InputError(f"--event goes with --family {takers}.")
    return None, arguments.event


def with_event(y: pd.Series, column: pd.Series | None, value: str | None) -> Any:
    if y.ndim > 1 and (column is not None or value is not None):
        raise InputError("The formula names the event already. Leave --event out.")
    if column is not None:
        if value is not None:
            column = _is(column, value).rename(f"{column.name} == {value}")
        return pd.concat([y, column], axis=1)
    if value is None:
        return y
    value = value.removeprefix(f"{y.name}=")  # as it is written for a survival time
    codes = _is(y, value).fillna(-1).astype(int)
    return pd.Series(
        pd.Categorical.from_codes(codes, [f"not {value}", value]), y.index, name=y.name
    )


def _is(column: pd.Series, value: str) -> pd.Series:
    """1, 0, or NaN where the cell is empty. With value labels, `value` is a code or a label."""
    text, number = reading.as_text(column), reading.parsed(pd.Series([value]))[0].item()
    found = (text == value.strip()) | (reading.parsed(column)[0] == number)
    coded = column.attrs.get(CODES_AND_LABELS, {})
    if not found.any():
        codes = (value.strip(), spelt(number))
        found = column.isin(
            [cell for cell, (code, label) in coded.items() if code in codes or same(label, value)]
        )
    levels = list(dict.fromkeys([*text.dropna(), *(label for _, label in coded.values())]))
    reading.refuse_gap_words(levels, repr(column.name))
    if not found.any():
        raise InputError(
            f"--event: no row of {column.name!r} holds {value!r}. "
            + checks.suggestion(value, levels)
        )
    return found.astype(float).where(text.notna())
