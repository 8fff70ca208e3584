"""A result's numbers as a journal prints them: few digits, and each interval in one cell."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi.reports.view import View

_MINUS, _NONE = "\N{MINUS SIGN}", "\N{EN DASH}"
_SMALLEST_P = 0.001
_FIXED_POINT = 1e-5, 1e7
_MOST_EXTRA_DECIMALS = 4


def main_table(view: View, rows: Sequence[int]) -> pd.DataFrame:
    table, floor = view.table, view.settings.get("p_value_floor", 0.0)
    cells = {view.ratio.capitalize() or "Estimate": points(view, table["estimate"], rows)}
    if "median_unbiased" in table:
        cells["Corrected"] = points(view, table["median_unbiased"], rows)
    cells[interval_name(view)] = intervals(view, table[["lower", "upper"]].to_numpy().T, rows)
    for column, title in (("p_value", "P value"), ("p_adjusted", "Adjusted P")):
        if column in table:
            bounds = table["p_value"].to_numpy()[rows] <= floor
            cells[title] = list(map(p_text, table[column].to_numpy()[rows], bounds))
    return pd.DataFrame(cells, row_heads(view, rows))


def row_heads(view: View, rows: Sequence[int]) -> pd.Index:
    title = "Contrast" if view.has_contrasts else view.words.item.capitalize()
    return pd.Index(np.array(view.names_per_increment, dtype=object)[rows], name=title)


def interval_name(view: View) -> str:
    kind = "credible interval" if view.guarantee == "bayesian" else "CI"
    return f"{view.level} {kind}"


def points(view: View, values: Floats, rows: Sequence[int]) -> list[str]:
    """Some `rows` of a column of coefficients, as text. Ratios are for the view's increments."""
    scaled, errors = np.array([values, view.naive[1]])[:, rows] * view.increments[rows]
    return [number_text(*pair, bool(view.ratio)) for pair in zip(scaled, errors, strict=True)]


def intervals(view: View, ends: Floats, rows: Sequence[int]) -> list[str]:
    lower, upper = (points(view, end, rows) for end in ends)
    return [f"{low} to {high}" for low, high in zip(lower, upper, strict=True)]


def p_text(value: float, is_bound: bool = False) -> str:
    """A bound is rounded up, so that it stays one."""
    if np.isnan(value):
        return _NONE
    if value < _SMALLEST_P:
        return f"<{_SMALLEST_P}"
    if is_bound:
        return f"<{np.ceil(round(1000 * value, 9)) / 1000:.3f}"
    return f"{value:.3f}" if value < 0.0995 else f"{value:.2f}" if value < 0.995 else ">0.99"


def number_text(coefficient: float, error: float, as_ratio: bool) -> str:
    """To about the second digit of its standard error, and never rounded onto "no association"."""
    with np.errstate(over="ignore"):
        value, null = (np.exp(coefficient), 1.0) if as_ratio else (coefficient, 0.0)
    if not np.isfinite(value):
        return _NONE if np.isnan(value) else "∞" if value > 0 else f"{_MINUS}∞"
    if not value:
        return "0"
    # A ratio's error is relative to it. Journals give two decimals, or three digits if it is large.
    step = value * min(error / 2, 0.05) if as_ratio else error / 5
    decimals = int(np.ceil(-np.log10(step))) if 0 < step < np.inf else 3
    decimals = max(decimals, 2 if value < 10 else 1) if as_ratio and value < 100 else decimals
    most = decimals + _MOST_EXTRA_DECIMALS
    while round(value, decimals) == null != value and decimals < most:
        decimals += 1
    if _FIXED_POINT[0] <= abs(value) < _FIXED_POINT[1]:
        return f"{value:,.{max(decimals, 0)}f}".replace("-", _MINUS)
    digits = np.clip(decimals + int(np.floor(np.log10(abs(value)))), 1, 15)
    return f"{value:.{digits}e}".replace("-", _MINUS)
