"""Rows that are no observations: totals, subtotals, means and the like.

A label alone proves little (SD is also South Dakota), and many such rows have none. So a row is
judged by whether its numbers are a statistic of other rows, and how seldom that happens by chance.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_posi._support import global_state
from bayes_posi._support.arrays import Bools, Floats

_TOTAL = (
    r"(grand|sub|overall)?[- ]?total(s|e|es)?|sum|(gesamt|zwischen)?summe|(ins)?gesamt|somme|suma"
    r"|sous-total|totaal|итого|всего|[合总總小][计計]"
)
_STATISTIC = (
    r"means?|averages?|avg|median|standard (deviation|error)|st(d)?[. ]*dev|variance|mittelwert"
    r"|durchschnitt|moyenne|promedio|gemiddelde|среднее|平均[值値]?"
)
_SHORT = r"n|count|s\.?[de]m?|std|var|min(imum)?|max(imum)?|all|overall|m[eé]dia|\d\d%"
_AFTER = r"[.:]?\s*(\(.*\)|,? n ?= ?\d+)?:?"
_IS_TOTAL = re.compile(f"(?i)({_TOTAL}){_AFTER}")
_IS_STATISTIC = re.compile(f"(?i)({_TOTAL}|{_STATISTIC}){_AFTER}")
_HINTS = re.compile(rf"(?i)(.*[\W_])?({_TOTAL}|{_STATISTIC})([\W_].*)?|({_SHORT}){_AFTER}")

# How many rows of a clean table may be expected to match as well.
_CERTAIN, _DOUBTFUL, _CERTAIN_IF_LABELLED = 1e-4, 2e-3, 1e-2
_MOST_COLUMNS, _MOST_CELLS, _MOST_TRIED, _LONGEST_RUN = 24, 10**6, 40, 8


class Summaries(NamedTuple):
    certain: list[int]
    doubtful: list[int]


def summary_rows(frame: pd.DataFrame) -> Summaries:
    """By position."""
    if len(frame) < 4:
        return Summaries([], [])
    values, labels = _numbers_and_labels(frame)
    hints = [_matching(text, _HINTS) for text in labels]
    certain, doubtful = _by_label(labels[0], hints[0]) if labels else (set(), set())
    if not values.size:
        return Summaries(sorted(certain), sorted(doubtful))
    with np.errstate(all="ignore"), global_state.ignoring(RuntimeWarning):  # columns of gaps
        table = _Table(values, *_hinted(labels, hints, len(frame)))
        if table.ends_in_totals():
            certain.add(len(frame) - 1)
        for row, block, trials in table.trials(labels):
            if row in certain:
                continue
            chance, complete = table.chance(row, block)
            limit = _CERTAIN_IF_LABELLED if complete and table.worded[row] else _CERTAIN
            if chance * trials < limit and (complete or table.worded[row]):
                certain |= {row, *table.neighbours(row, block)}
            elif chance * trials < _DOUBTFUL and (complete or trials == 1):
                doubtful.add(row)
    return Summaries(sorted(certain), sorted(doubtful - certain))


def _numbers_and_labels(frame: pd.DataFrame) -> tuple[Floats, list[pd.Series]]:
    most = int(np.clip(_MOST_CELLS // len(frame), 4, _MOST_COLUMNS))
    kinds = np.array([dtype.kind for dtype in frame.dtypes])
    numeric = np.flatnonzero(np.isin(kinds, list("iuf")))
    spread = np.unique(np.linspace(0, len(numeric) - 1, min(most, len(numeric))).astype(int))
    numbers = [frame.iloc[:, j].to_numpy(float, na_value=np.nan) for j in numeric[spread]]
    labels = []
    for j in np.flatnonzero(kinds == "O")[:most]:
        text = frame.iloc[:, j].astype(object).map(lambda v: str(v).strip(), na_action="ignore")
        labels.append(text.reset_index(drop=True))
        if pd.to_numeric(text[:50], errors="coerce").notna().mean() > 0.5 and frame.columns[j]:
            numbers.append(pd.to_numeric(text, errors="coerce").to_numpy(float))
    values = np.array([column for column in numbers if not _counts_rows(column)]).T
    return np.where(np.isfinite(values), values, np.nan), labels


def _counts_rows(column: Floats) -> bool:
    filled = column[np.isfinite(column)]
    return bool((np.diff(filled) == 1).all())


def _matching(text: pd.Series, pattern: re.Pattern[str]) -> Bools:
    found = [
        label
        for label in text.dropna().unique()
        if not label.isdigit() and pattern.fullmatch(label)
    ]
    return text.isin(found).to_numpy(bool)


def _by_label(text: pd.Series, hinted: Bools) -> tuple[set[int], set[int]]:
    """Rows that the first column of text calls summaries, in a word that it uses once."""
    if not hinted.any():
        return set(), set()
    named = _matching(text, _IS_STATISTIC) & ~text.duplicated(keep=False).to_numpy()
    closing = np.logical_and.accumulate(hinted[::-1])[::-1] & ~hinted.all()
    names_rows = text.nunique() > 0.8 * text.count()
    total = _matching(text, _IS_TOTAL)
    certain = named & ((closing | total) if names_rows else (closing & total))
    return set(np.flatnonzero(certain).tolist()), set(np.flatnonzero(named & names_rows).tolist())


def _hinted(labels: list[pd.Series], hints: list[Bools], n: int) -> tuple[Bools, Bools]:
    """Rows with a label that a summary might have; and those, or with none where most have one."""
    worded = np.zeros(n, bool)
    for rows in hints:
        worded |= rows & ((worded | rows).mean() < 0.4)
    hinted = worded.copy()
    for rows in (text.isna().to_numpy() for text in labels):
        hinted |= rows & ((hinted | rows).mean() < 0.4)
    return worded, hinted


def _half_units(values: Floats) -> Floats:
    """Half a unit of each number's last decimal, and no less than single precision."""
    found = np.zeros(values.shape)
    for decimals in range(7, -1, -1):
        exact = np.abs(np.round(values, decimals) - values) <= 1e-7 * np.abs(values)
        found[exact] = 0.5 * 10.0**-decimals
    return found + 2e-7 * np.abs(values)


class _Table:
    def __init__(self, values: Floats, worded: Bools, hinted: Bools) -> None:
        self.values, self.worded, self.hinted, self.n = values, worded, hinted, len(values)
        self.rounding = _half_units(values)
        finest = np.nanmin(np.where(values != 0, self.rounding, np.nan)[~hinted], axis=0)
        self.data_rounding = np.where(finest < 0.5, np.nanmedian(self.rounding, axis=0), 0.0)

    def ends_in_totals(self) -> bool:
        """This needs no more than a few rows."""
        full = self.values[:, ~np.isnan(self.values).any(axis=0)]
        agree = np.allclose(full[:-1].sum(axis=0), full[-1], 1e-3, 0)
        return bool(agree and np.count_nonzero(full[-1]) > 1)

    def trials(self, labels: list[pd.Series]) -> Iterator[tuple[int, Bools, int]]:
        """A row, the rows that it may sum up, and among how many rows it was singled out."""
        order, plain = np.arange(self.n), ~self.hinted
        hinted = np.flatnonzero(self.hinted)
        runs = np.cumsum(self.hinted)
        groups = [
            (text == level).to_numpy(bool) & plain
            for text in labels[:3]
            if text[plain].nunique() <= _LONGEST_RUN
            for level in text[plain].dropna().unique()
        ]
        for row in np.unique(np.r_[hinted[:_MOST_TRIED], hinted[-_LONGEST_RUN:]]):
            beside = np.r_[runs[:row][plain[:row]][-1:], runs[row:][plain[row:]][:1]]
            for block in (plain, *(plain & (runs == run) for run in beside), *groups):
                yield int(row), block, len(hinted)
        for count in range(
            1, min(_LONGEST_RUN, self.n // 4, _MOST_CELLS // self.values.size + 1) + 1
        ):
            yield self.n - count, plain & (order < self.n - count), count
            yield count - 1, plain & (order >= count), count
        for row, start, stop in self._sums_and_means():
            yield row, (order < start) | (order >= stop), self.n

    def _sums_and_means(self) -> Iterator[tuple[int, int, int]]:
        """Rows that are the sum, mean or spread of all rows outside a stretch around them."""
        values, rows, n = self.values, np.arange(self.n), self.n
        empty = np.zeros((1, values.shape[1]))
        sums = np.r_[empty, np.nancumsum(values, axis=0)]
        squares = np.r_[empty, np.nancumsum(values**2, axis=0)]
        counts = np.r_[empty, np.cumsum(~np.isnan(values), axis=0)]
        reaches = [(0, n), (n, 1), (0, 1), (0, 2), (0, 3), (0, 4), (1, 1), (1, 2), (2, 1)]
        for before, after in reaches:
            start, stop = np.maximum(rows - before, 0), np.minimum(rows + after, n)
            total, square, count = (a[-1] - a[stop] + a[start] for a in (sums, squares, counts))
            spread = np.sqrt((square - total**2 / count) / (count - 1))
            slack = 2 * self.data_rounding * np.sqrt(count)
            hit = np.abs(values - total) <= self.rounding + slack
            hit |= np.abs(values - total / count) <= self.rounding + slack / count
            hit |= np.abs(values - spread) <= self.rounding + slack / count
            found = (hit | np.isnan(values)).all(axis=1) & (hit & (values != 0)).any(axis=1)
            found &= count.max(axis=1) >= 3
            telling = (hit & (values != 0) & (self.rounding < 0.5)).sum(axis=1)[found]
            for row in rows[found][np.argsort(-telling, kind="stable")][:_LONGEST_RUN]:
                yield int(row), int(start[row]), int(stop[row])

    def _hits(self, row: int, block: Floats, extremes: bool) -> Iterator[tuple[Bools, Floats]]:
        """For each statistic of `block`, which of the row's cells equal it, and within what."""
        count = (~np.isnan(block)).sum(axis=0)
        total, spread = np.nansum(block, axis=0), np.nanstd(block, axis=0, ddof=1)
        cells, slack = self.values[row], 2 * self.data_rounding / np.sqrt(count)
        within = self.rounding[row] + slack
        as_sum = np.abs(cells - total) <= self.rounding[row] + slack * count
        as_mean = np.abs(cells - total / count) <= within
        yield as_sum | as_mean, np.where(as_mean, within, self.rounding[row] + slack * count)
        if len(block) < 10 and not extremes:  # so few rows would match one of the rest by chance
            return
        others = [count, spread, spread**2, spread / np.sqrt(count), np.nanstd(block, axis=0)]
        ordered = np.sort(block, axis=0).T  # gaps go last
        for share in (0.5, 0, 0.25, 0.75, 1) if extremes else (0.5,):
            pairs = zip(ordered, np.maximum(count, 1), strict=True)
            others.append(np.array([_quantile(column[:size], share) for column, size in pairs]))
        for statistic in others:
            yield np.abs(cells - statistic) <= within, within

    def chance(self, row: int, block: Bools) -> tuple[float, bool]:
        """That an observation agrees so well with a statistic of `block`; and if all cells do."""
        best, filled = (1.0, False), np.count_nonzero(~np.isnan(self.values[row]))
        if block.sum() < 3 - self.worded[row]:
            return best
        rows = self.values[block]
        varies = np.nanmax(rows, axis=0) > np.nanmin(rows, axis=0)
        for hit, within in self._hits(row, rows, self.worded[row]):
            if hit.sum() > 0.6 * filled:
                chance = self._coincidence(row, rows, np.flatnonzero(hit & varies), within)
                best = min(best, (chance, hit.sum() == filled))
        return best

    @cached_property
    def _sample(self) -> np.ndarray:
        plain = np.flatnonzero(~self.hinted)
        return plain[:: len(plain) // 2000 + 1]

    def _coincidence(self, row: int, block: Floats, columns: np.ndarray, within: Floats) -> float:
        """A column counts by its spread given the earlier ones, so a copy adds no evidence."""
        rows = self._sample[self._sample != row]
        chance, basis = 1.0, np.ones((len(rows), 1))
        for j in columns:
            cell, others = self.values[row, j], self.values[rows, j]
            share = np.mean(np.abs(others - cell) <= within[j])
            outside = not np.nanmin(others) <= cell <= np.nanmax(others)
            on_grid = len(np.unique(others)) <= 5 and cell % 1 == 0 and not outside
            if share > 0.1 or on_grid or np.isnan(others).all() or basis.shape[1] > len(rows) / 2:
                continue
            others = np.where(np.isnan(others), np.nanmean(others), others)
            spread = np.std(others - basis @ np.linalg.lstsq(basis, others)[0])
            low, high = np.nanmin(block[:, j]), np.nanmax(block[:, j])
            if low <= cell <= high:  # neighbouring rows may lie much closer together than the rest
                spread = min(spread, high - low)
            chance *= min(max(0.8 * within[j] / spread, share), 1) * (0.1 if outside else 1)
            basis = np.c_[basis, others]
        return float(chance)

    def neighbours(self, row: int, block: Bools) -> Iterator[int]:
        """The other summaries in the run of a row that is one."""
        for step in (-1, 1):
            k = row + step
            while 0 <= k < self.n and not block[k]:
                filled = np.count_nonzero(~np.isnan(self.values[k]))
                hits = self._hits(k, self.values[block], extremes=True)
                if not any(hit.sum() == filled for hit, _ in hits):
                    break
                yield k
                k += step


def _quantile(ordered: Floats, share: float) -> float:
    place = share * (len(ordered) - 1)
    low, high = ordered[int(place)], ordered[int(np.ceil(place))]
    return float(low + (high - low) * (place % 1))


def named_summaries(frame: pd.DataFrame) -> list[str]:
    """In a frame that someone else has read, the labels of the rows that are summaries."""
    if frame.index.inferred_type not in ("string", "mixed", "mixed-integer"):
        return []
    labels = pd.Series(frame.index.to_flat_index().map(str), name="")
    if not _matching(labels, _HINTS).any():
        return []
    found = summary_rows(pd.concat([labels, frame.reset_index(drop=True)], axis=1))
    return list(labels[sorted(found.certain + found.doubtful)])
