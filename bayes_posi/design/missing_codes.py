"""Numbers such as -999, which people write for a value that they do not have."""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi.design.columns import places

_NINES = [10.0**digits - 1 for digits in range(1, 10)]
_SIZES = [
    *(nines - less for nines in _NINES for less in (0, 1, 2)),
    *(digit * nines / 9 for nines in _NINES[1:] for digit in (7, 8)),
    *(9.99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99),
]
_CODES = np.array([*_SIZES, *(-size for size in _SIZES), -1, -999.25, -127, -128, -32768])
_SORTED_CODES = np.union1d(_CODES, _CODES[_CODES % 1 > 0].astype(np.float32))
_UNMISTAKABLE = np.array([-99, *_NINES[2:], *(-nines for nines in _NINES[2:])])
_WIDE = 200  # among more columns than this, some will end in a 9 or a 99 by chance
_MOST_NAMED = 10
_NO_ANSWER = re.compile(
    r"(?i)\b(missing|refus\w*|declined?|unknown|inap\w*|skip\w*|invalid|(do ?n.?t|not) know|dk|n/a"
    r"|(can ?no|can.?)t (say|choose|remember)|no (answer|response|data|opinion)|non.?response"
    r"|not (appl|ascert|ask|answ|avail|stat|report|record|meas|in univ|to (say|answer))\w*|niu"
    r"|keine angabe|wei(ß|ss) nicht|verweigert|ne sait pas|no (sabe|contesta))\b"
)
# Labels of a real value: the end of a scale, or the limit at which values were cut.
_AN_AMOUNT = re.compile(
    r"(?i)\d|[<>≤≥+]|\b(more|less|fewer|older|younger|over|under|above|below|top|bottom|none|never)"
)


def code_notes(
    values: Floats, names: Sequence[str], index: pd.Index, rows: np.ndarray
) -> list[str]:
    """A note on the columns that seem to hold codes. `rows` are the rows' places in `index`."""
    low, high = values.min(axis=0), values.max(axis=0)
    at_an_end = _is_code(low) | _is_code(high)
    found = {}
    for j in np.flatnonzero(at_an_end | (low < -99) | (high > 999)).tolist():
        column = values[:, j]
        codes = _spikes(column)
        if at_an_end[j]:
            codes += _outlying(column, len(names) > _WIDE)
        if codes:
            found[j] = sorted(set(codes))
    if not found:
        return []
    cells, flags = [], []
    for j, codes in list(found.items())[:_MOST_NAMED]:
        spelt = [f"{code:.10g}" if code % 1 == 0 else f"{code:.6g}" for code in codes]
        where = places(index, rows[np.isin(values[:, j], codes)])
        cells.append(f"{names[j]!r} holds {' or '.join(spelt)} in {where}")
        flags += [shlex.quote(f"{names[j]}={code}") for code in spelt]
    more = f"; and {len(found) - _MOST_NAMED} more columns" * (len(found) > _MOST_NAMED)
    return [
        f"These look like codes for missing values, and were used as numbers: {'; '.join(cells)}"
        f"{more}. If they are codes, replace them with NaN (--na-values {' '.join(flags)})."
    ]


def may_hold_codes(low: Floats, high: Floats) -> np.ndarray:
    """Among many columns, by each one's least and greatest value."""
    ends = (_is_code(low) & (low < -1)) | (_is_code(high) & (high > 10))
    return np.asarray(ends | (low < -99) | (high > 999))


def label_notes(columns: Sequence[pd.Series], labels: Mapping[str, Mapping[Any, str]]) -> list[str]:
    """One note on the columns that stay numbers though some of their values have labels."""
    names, codes = [], []
    for column in columns:
        own, values = labels[column.name], np.unique(column.dropna().to_numpy(float))
        named = np.array([value in own for value in values], bool)
        names += [column.name] * bool(named.any() and not named.all())
        codes += [
            (column.name, f"{code:.10g}", own[code])
            for code in values[named]
            if _marks_no_answer(code, own[code], values[~named])
        ]
    note = (
        f"Only some values of {listing(names)} have labels, so they were read as numbers. If all "
        "of a column's values are codes, use --categorical. "
    ) * bool(names)
    if codes:
        shown = [f"{code} is {label!r} in {name!r}" for name, code, label in codes[:_MOST_NAMED]]
        more = f", and {len(codes) - _MOST_NAMED} more" * (len(codes) > _MOST_NAMED)
        # A label stands for its code in every column, which keeps a long list short.
        flags = [
            label if more and "=" not in label and label[0] != "-" else f"{name}={code}"
            for name, code, label in codes
        ]
        note += (
            f"These look like missing values, and were used as numbers: {', '.join(shown)}{more}. "
            f"If they are missing, add --na-values {shlex.join(dict.fromkeys(flags))}"
        )
    return [note.strip()] * bool(note)


def _marks_no_answer(code: float, label: str, unlabelled: Floats) -> bool:
    """By its label's words or, in any language, by being a usual code beyond the real values."""
    if _NO_ANSWER.search(label):
        return True
    if not (label and len(unlabelled)) or _AN_AMOUNT.search(
        re.sub(r"^\W*\d+\W+(?=[A-Z])", "", label)
    ):
        return False
    step = np.diff(unlabelled).max(initial=1.0)
    above = code > max(unlabelled[-1] + step, 7) and _is_code(np.array(code))  # 7 ends many scales
    return bool(above or (code < 0 <= unlabelled[0] and (unlabelled[0] > 0 or len(unlabelled) > 5)))


def _is_code(values: Floats) -> np.ndarray:
    """A file may have kept a code in single precision."""
    return np.asarray(
        _SORTED_CODES.take(np.searchsorted(_SORTED_CODES, values), mode="clip") == values
    )


def _spikes(column: Floats) -> list[float]:
    """Codes that come up several times, where other values seldom repeat."""
    if np.isin(column, _UNMISTAKABLE).sum() < 3:
        return []
    distinct, counts = np.unique(column, return_counts=True)
    coded = np.isin(distinct, _UNMISTAKABLE)
    others = counts[~coded & (distinct != 0)]
    if len(others) < 10:
        return []
    return list(distinct[coded & (counts >= 3 * others.max())])


def _outlying(column: Floats, wide: bool) -> list[float]:
    """Codes at either end that stand apart from the other values."""
    distinct, counts = np.unique(column, return_counts=True)
    coded = _is_code(distinct)
    if coded.all():
        return []
    first, last = np.flatnonzero(~coded)[[0, -1]]
    found = []
    # The search goes outwards, since a 7 may be real where the 99 beyond it is not.
    for k in range(first - 1, -1, -1):
        if distinct[k] < 0 and _apart(distinct[k], counts[k], distinct[k + 1 : last + 1], wide):
            found += list(distinct[: k + 1])
            first = k + 1
            break
    else:
        first = 0
    for k in range(last + 1, len(distinct)):
        if distinct[k] > 0 and _apart(distinct[k], counts[k], distinct[first:k], wide):
            return found + list(distinct[k:])
    return found


def _apart(code: float, count: int, rest: Floats, wide: bool) -> bool:
    if len(rest) < 2:
        return False
    gap, span, spacing = np.abs(rest - code).min(), np.ptp(rest), np.median(np.diff(rest))
    fractional = (rest % 1 != 0).mean() > 0.5  # a whole number is then seldom met by chance
    if code == -1:
        far = fractional or gap > span / min(count, 3)
        return bool(rest[0] >= 0 and len(rest) > 5 and gap > 3 * spacing and far and not wide)
    if 0 < code < 10:
        return bool(count > 2 and gap > 2 and gap > span / 2 and spacing == 1 and not wide)
    if gap <= 5 * spacing and not code <= -99 < 0 <= rest[0]:
        return False
    if code < 0 <= rest[0] and (code <= -9 or gap > span / 2):
        return True
    if count > 1 + wide:
        return bool(gap > span / 4)
    if abs(code) > 900:
        return bool(gap > span / 2 if abs(code) in _NINES else gap > 3 * span)
    return bool(gap > span / (1 + fractional) and abs(code) in _NINES and not wide)
