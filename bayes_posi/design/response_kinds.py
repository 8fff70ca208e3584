"""Signs that a numeric response is something else: classes, a proportion, or successes."""

import re
from itertools import chain

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi.design.design import Design

AS_TRIALS = (
    'For successes out of trials, use family="logistic" (--family logistic), with the successes as '
    "y and the numbers of trials as trials (--trials)."
)
_TRIALS = re.compile(r"(n|num|no)?[\W_]*(trials?|attempts|tested|total|denom\w*)|n", re.IGNORECASE)
_ROUNDING = 1e-6
_FEWEST_ROWS, _ROWS_EACH = 12, 5
_MOST_CLASSES, _LONGEST_SCALE = 5, 10
_FEWEST_SURPRISES = 7  # rows that chance would put past a bound; none is, in under 0.1% of tables


def linear_response_notes(design: Design) -> list[str]:
    if design.summarized or design.two_valued or len(design.y) < _FEWEST_ROWS:
        return []
    y = design.restored(design.y + design.response_mean)
    if not is_whole(y):
        note = (
            "The response lies between 0 and 1, and may be a proportion. The linear model ignores "
            f"those limits, and how many trials each row rests on. {AS_TRIALS} For any other "
            'proportion, keep this model, with errors="robust" (--errors robust).'
        )
        return [note] * bool(y.min() > -_ROUNDING and y.max() < 1 + _ROUNDING)
    y = y.round()
    return trials_notes(design, y) or class_notes(y) or _ceiling_notes(y)


def class_notes(y: Floats) -> list[str]:
    """For whole numbers that take only a few values."""
    values = [int(level) for level in np.unique(y)[: _LONGEST_SCALE + 1]]
    # Counts also run from 0 without a gap, but pile up near it.
    start = 0 if values[0] == 0 and y.mean() >= 0.45 * y.max() else 1
    most = _LONGEST_SCALE if values == list(range(start, start + len(values))) else _MOST_CLASSES
    if not 2 < len(values) <= min(most, len(y) / _ROWS_EACH):
        return []
    return [
        f"The response takes only the values {listing(values, most)}, which may be codes of "
        "classes. They are used as amounts, so their order and spacing matter. If they name "
        f"classes, compare one with the rest: pass y == {values[-1]} to the lasso with "
        f'family="logistic" (--family logistic --event {values[-1]}). If they are '
        'ranks, such as mild to severe, use family="ordinal" (--family ordinal).'
    ]


def trials_notes(design: Design, y: Floats) -> list[str]:
    """For whole numbers that never exceed a column which could be their number of trials."""
    if y.min() < 0:
        return []
    least = y - _ROUNDING
    columns = design.original_columns(np.argsort(-y), lambda X, rows: least[rows, None] <= X)
    if design.row_weights and (least <= design.row_weights.values).all():
        columns = chain(columns, [("sample_weight", design.row_weights.values)])
    for name, trials in columns:
        if not is_whole(trials) or trials.min() < 0.5:
            continue
        shares = y / trials.round()
        reached = shares.max() == 1 or np.ptp(shares) > 0.75
        if _TRIALS.fullmatch(name) or (reached and is_bound(y, trials)):
            return [
                f"The response never exceeds {name!r}, so it may count successes out of that many "
                f"trials, a limit that this model ignores. {AS_TRIALS}"
            ]
    return []


def is_bound(lower: Floats, upper: Floats) -> bool:
    """Whether `lower` never exceeds `upper`, though it often would if the rows were shuffled."""
    exceeded = np.searchsorted(np.sort(upper), lower - _ROUNDING).mean()
    return bool((lower <= upper + _ROUNDING).all() and exceeded >= _FEWEST_SURPRISES)


def is_whole(values: Floats) -> bool:
    """But for rounding. Values that are all tiny are not zeros."""
    return bool(np.abs(values - values.round()).max() < _ROUNDING < np.abs(values).max() / 1e5)


def _ceiling_notes(y: Floats) -> list[str]:
    if y.min() < 0 or np.sum(y == y.max()) < max(0.05 * len(y), 2 * _ROWS_EACH):
        return []
    return [
        f"The response is a whole number, and {np.mean(y == y.max()):.0%} of the rows have its "
        f"largest value, {y.max():g}. The linear model ignores such a limit. {AS_TRIALS}"
    ]
