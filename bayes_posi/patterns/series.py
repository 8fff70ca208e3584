"""A series and its dates, and the contrast that measures each of its changes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.core.rays import Line
from bayes_posi.design.containers import as_frame, is_unlabelled
from bayes_posi.patterns.selection import numeric_table

_FEWEST = 4
_LIKE_A_DATE = re.compile(r"\d{4}")


class Series(NamedTuple):
    """`places` has a different name for each point: its date, or else its number from 1."""

    values: Floats
    index: pd.Index
    places: list[str]
    name: str
    notes: list[str]


def checked_series(y: Any, missing: str) -> Series:
    frame = as_frame(y, "y")
    if frame.shape[1] != 1:
        raise InputError(
            f"y must be one series of numbers; got shape {frame.shape}. From a table, pass one "
            "column, with the dates as its index."
        )
    name = "y" if is_unlabelled(frame.columns) else str(frame.columns[0])
    data, index = numeric_table(frame.set_axis([name], axis=1), missing, "y")
    if len(index) < _FEWEST:
        raise InputError(f"The series has {len(index)} values, and needs at least {_FEWEST}.")
    notes = [note for note in data.notes if "row number" not in note]
    index = index + 1 if (numbered := is_unlabelled(frame.index)) else index.to_flat_index()
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    readings = [index] if is_dated else _as_dates(index)
    if readings and not any(dates.is_monotonic_increasing for dates in readings):
        raise InputError(
            "The series' dates are out of order. Sort it from the oldest to the newest, and drop "
            "any value that has no date."
        )
    if index.dtype.kind in "iuf" and not index.is_monotonic_increasing:
        notes.append(
            "The series' index does not rise, so its values may be out of order. They were taken "
            "in the order given."
        )
    places = [
        f"{'point ' * numbered}{place}" for place in (index.astype(str) if is_dated else index)
    ]
    if len(set(places)) < len(places):
        places = [f"{place} (point {k})" for k, place in enumerate(places, 1)]
    return Series(data.X[:, 0], index, places, name, notes)


def _as_dates(index: pd.Index) -> list[pd.Index]:
    """Each way in which all the labels can be read as dates: 02/03/2021 has two."""
    if index.dtype.kind != "O" or not _LIKE_A_DATE.search(first := str(index[0])):
        return []
    with ignoring(UserWarning):
        formats = {guess_datetime_format(first, dayfirst) for dayfirst in (False, True)}
    formats = {form for form in formats if form and not form.startswith("%Y-%d")}
    found = (
        pd.to_datetime(index.map(str), format=form, errors="coerce", utc=True) for form in formats
    )
    return [dates for dates in found if dates.notna().all()]


@dataclass(frozen=True, eq=False)
class Change:
    """It is measured by `weights` on the points from `first` on.

    Attributes:
        search: What found it. It has `along`, as `OptimalSegmentation` does.
        sigma: The unit of the series that it searched.
        whole: All the changes, if inference conditions on them and not on this `place` alone.
    """

    place: int
    first: int
    weights: Floats
    search: Any
    sigma: float
    whole: frozenset[int] | None

    def of(self, y: Floats) -> float:
        own = y[self.first : self.first + len(self.weights)]
        return float(self.weights @ (own - own[0]))

    def line(self, move: Floats) -> Line:
        direction = move[0] / self.sigma * self.weights / (self.weights @ self.weights)
        backwards, forwards = (
            ((end, self._holds(found)) for end, found in self.search.along(self.first, side))
            for side in (-direction, direction)
        )
        return backwards, forwards

    def _holds(self, found: frozenset[int]) -> bool:
        return self.place in found if self.whole is None else found == self.whole


def contrasts(
    changes: Sequence[int], n: int, window: int | None, degree: int
) -> list[tuple[int, Floats]]:
    """For each change, the first point that bears on it, and the weights from there on."""
    edges, found = [degree, *changes, n], []
    for before, place, after in zip(edges, changes, edges[2:], strict=False):
        if window is not None:
            before, after = max(place - window, degree), min(place + window, n)
        points = np.arange(before - degree, after) - place + 1.0
        shape = np.maximum(points, 0) if degree else 1.0 * (points > 0)
        rest = shape - np.polynomial.Polynomial.fit(points, shape, degree)(points)
        found.append((before - degree, rest / (rest @ rest)))
    return found
