"""The section of a page that sets other methods' intervals beside the chosen one's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_posi.reports import journal, markup
from bayes_posi.reports.layout import Numbering, paragraph
from bayes_posi.reports.plain_words import excludes_zero, listed, null_of
from bayes_posi.reports.view import View

_BASES = {
    "exact": "Its coverage rests on a theorem.",
    "approximate": "Its coverage rests on a theorem whose conditions are only nearly met.",
    "asymptotic": "Its coverage rests on a theorem for large samples.",
    "simulation": "Its coverage rests on simulations.",
}


def other_methods(view: View, others: Sequence[View], why_none: str, numbering: Numbering) -> str:
    """A table of each method's intervals for the rows of the `view`, with the naive ones last."""
    rows = view.shown
    settled = [other for other in others if not other.problems]
    columns = {f"{view.method} (chosen)": view.ends} | {o.method: o.ends for o in settled}
    if not np.allclose(view.naive_ends, view.ends, rtol=1e-12, atol=0):
        columns["naive (not valid)"] = view.naive_ends
    cells = {label: journal.intervals(view, ends, rows) for label, ends in columns.items()}
    opening = paragraph(
        "There is more than one valid way to allow for a selection, and they differ in length and "
        "in what they promise. They are here to show how much the conclusions depend on that "
        "choice. Report the method that was chosen beforehand: picking the most pleasing interval "
        "would be one more selection."
        if settled
        else why_none
    )
    if len(columns) == 1:
        return opening
    table = numbering.table(
        pd.DataFrame(cells, journal.row_heads(view, rows)),
        f"{view.level} intervals for the same {view.ratio or view.words.quantity}s, by each "
        "method.",
        [
            f"Intervals in bold exclude {null_of(view)}.",
            "The naive intervals are the ordinary ones, which ignore the selection.",
        ],
        np.column_stack([excludes_zero(ends)[rows] for ends in columns.values()]),
    )
    return opening + table + markup.notes(_account(view, other) for other in others)


def _account(view: View, other: View) -> str:
    if other.problems:
        return f"{other.method} did not converge at its default settings, and is left out."
    ours, theirs = excludes_zero(view.ends), excludes_zero(other.ends)
    changes = [
        f"{verb} {null_of(view)} for {listed(view.table.index[rows])}"
        for verb, rows in (("includes", ours & ~theirs), ("excludes", theirs & ~ours))
        if rows.any()
    ]
    verdict = f"Unlike the chosen method's, its interval {', and '.join(changes)}."
    signs = f"It also allows for {view.words.found_signs}. " * (other.given == "signs")
    return (
        f"{other.method} uses {other.wording.method.text}. {_BASES.get(other.guarantee, '')} "
        f"{signs}{verdict if changes else 'It leads to the same conclusions.'}"
    )
