"""Rows that seem to be copies of one subject, as stacked imputations are."""

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.design.design import Design

_MOST_COLUMNS, _KEY_COLUMNS = 12, 3
_FEWEST_PATTERNS, _FEWEST_SURPRISES, _LEAST_SHARE = 10, 20, 0.1
_MOST_COPIES = 200
_CLUSTER = "Pass cluster= (--cluster) with a label for each subject."


def repeat_notes(design: Design) -> list[str]:
    note = (
        "Rows seem to repeat, as in stacked imputations or a join that copied them. If one subject "
        "has several rows, the intervals are too short, with robust errors too: those take each "
        f"row as independent. {_CLUSTER}"
    )
    return [note] * rows_repeat(design)


def robust_advice(design: Design) -> str:
    """The mend for a variance that the model gets wrong."""
    return _CLUSTER if rows_repeat(design) else 'Pass errors="robust" (--errors robust).'


def identifying_columns(design: Design) -> list[Ints]:
    """A few features, as codes of their values. Those with the most repeated values come first."""
    p = len(design.names)
    chosen = np.unique(np.linspace(0, p - 1, _MOST_COLUMNS).round().astype(int))
    codes = [_codes(design, design.matrix[:, j]) for j in chosen]
    return sorted(codes, key=lambda code: -np.count_nonzero(np.bincount(code) > 1))[:_KEY_COLUMNS]


def rows_repeat(design: Design) -> bool:
    """Discrete features repeat by chance, so the copies must share their response as well."""
    if design.clusters or design.summarized:
        return False
    if design.row_weights and _are_shares_of_copies(design.row_weights.values):
        return True
    response = _codes(design, design.y)
    if response.max() + 1 > (1 - _LEAST_SHARE) * len(response):
        return False
    whole = _codes(design, design.matrix @ np.sin(np.arange(1.0, len(design.names) + 1) ** 2))
    part = np.zeros(len(response), dtype=int)
    for codes in identifying_columns(design):  # imputed values differ between the copies
        part = np.unique(part * len(codes) + codes, return_inverse=True)[1]
    return _share_a_response(whole, response) or _share_a_response(part, response)


def _are_shares_of_copies(weights: Floats) -> bool:
    """Whether each is 1 / m, in a table that could be m copies of a smaller one."""
    copies = round(1 / weights[0])
    fits = 2 <= copies <= min(_MOST_COPIES, len(weights) / _FEWEST_PATTERNS)
    return bool(fits and np.abs(weights * copies - 1).max() < 0.02)


def _share_a_response(patterns: Ints, response: Ints) -> bool:
    """Whether two rows of one pattern have the same response far more often than by chance."""
    n, sizes = len(patterns), np.bincount(patterns)
    repeated, copies = sizes > 1, n - len(sizes)
    if repeated.sum() < _FEWEST_PATTERNS or copies < _LEAST_SHARE * n:
        return False
    cells = np.unique(patterns * n + response, return_inverse=True)[1]
    pairs = np.bincount(patterns, np.bincount(cells)[cells] - 1.0)[repeated]
    usual = np.bincount(patterns, np.bincount(response)[response] / n)[repeated]
    sizes = sizes[repeated]
    same, chance = np.mean(pairs / (sizes * (sizes - 1.0))), np.mean(usual / sizes)
    # A strong effect makes a binary response agree often. A continuous one may be partly imputed.
    needed = min(0.9 + 0.1 * chance, 0.5 + 5 * chance)
    return bool(same >= needed and copies * (1 - chance) >= _FEWEST_SURPRISES)


def _codes(design: Design, column: Floats) -> Ints:
    """A number for each distinct value. Undoing the weights leaves rounding errors."""
    values = design.row_weights.restore(column) if design.row_weights else column
    return np.unique((values / (np.abs(values).max() or 1)).round(10), return_inverse=True)[1]
