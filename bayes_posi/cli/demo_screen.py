"""The demo's screen: ordinary and corrected intervals side by side, with a plain reading."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_posi.reports.plain_words import excludes_zero, listed
from bayes_posi.reports.view import View

_WIDTH = 80
_ADVICE = """\
Use calibrated: it kept its level in our simulations. randomized (Min and Zhou)
covers weak effects too seldom. For a theorem, try --method polyhedral.
On your own data:
  bayes-posi infer FILE --response NAME --method calibrated --report out.html"""


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def screen(naive: View, corrected: Sequence[View], meanings: Mapping[str, str]) -> str:
    """All the views are of one selection. `meanings` say what the features' names stand for."""
    facts = naive.settings
    opening = (
        f"A lasso picked {facts['selected']} of the {facts['p']} features. It favours those that "
        "chance has flattered, so ordinary (naive) intervals claim too much. The others allow "
        "for it."
    )
    reading = [wrapped(f"- {line}", "  ") for line in _reading(naive, corrected, meanings)]
    table = _table([naive, *corrected])
    return "\n\n".join([wrapped(opening), table, "\n".join(reading), _ADVICE])


def _table(views: Sequence[View]) -> str:
    first = views[0]
    cells = {"estimate": first.table["estimate"].map("{:.3g}".format)}
    for view in views:
        rows = zip(*view.ends, np.where(excludes_zero(view.ends), "*", " "), strict=True)
        cells[f"{view.method}  "] = [
            f"  {low:.3g} to {high:.3g} {mark}" for low, high, mark in rows
        ]
    lines = pd.DataFrame(cells).rename_axis(None).to_string().split("\n")
    legend = (
        f"{first.level} intervals for the change in the response with one unit more of a feature."
        "\n* marks those that exclude 0, which is evidence of an association."
    )
    return "\n".join([*map(str.rstrip, lines), legend])


def _reading(naive: View, corrected: Sequence[View], meanings: Mapping[str, str]) -> list[str]:
    """A sentence for each pattern of verdicts, and one on the intervals' lengths."""
    views = [naive, *corrected]
    patterns: dict[tuple[bool, ...], list[str]] = {}
    for name, *verdicts in zip(
        naive.table.index, *(excludes_zero(view.ends) for view in views), strict=True
    ):
        label = f"{name} ({meanings[name]})" if name in meanings else name
        patterns.setdefault(tuple(verdicts), []).append(label)
    lines = []
    for pattern, names in sorted(patterns.items(), reverse=True):
        doubting = [view.method for view, found in zip(views, pattern, strict=True) if not found]
        if not doubting:
            verdict = "the evidence stands after allowing for the selection"
        elif not any(pattern):
            verdict = "no method finds evidence"
        elif not any(pattern[1:]):
            verdict = "naive finds evidence, but the selection alone could explain it"
        else:
            verdict = f"less certain, as {listed(doubting)} cannot rule out 0"
        lines.append(f"{listed(names)}: {verdict}.")
    factors = (
        f"{np.median(np.ptp(view.ends, axis=0) / np.ptp(naive.ends, axis=0)):.1f} times as long by "
        + view.method
        for view in corrected
    )
    return [*lines, f"The price: against naive, a typical interval is {listed(factors)}."]
