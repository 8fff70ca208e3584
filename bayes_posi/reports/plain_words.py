"""What a result says, in words for a reader who has never heard of selective inference."""

import re
from collections.abc import Iterable

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.reports import journal
from bayes_posi.reports.view import ADJUSTMENTS, View

_MOST_NAMED = 12
_SYMBOLS = {"lam": "the penalty", "sigma": "the noise level", "y": "the response"}


def listed(names: Iterable[str], most: int = _MOST_NAMED) -> str:
    names = list(names)
    names = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else names
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def excludes_zero(ends: Floats) -> Bools:
    return (ends[0] > 0) | (ends[1] < 0)


def null_of(view: View) -> int:
    """The value that means no association."""
    return int(bool(view.ratio))


def setting(view: View) -> list[str]:
    """What was done, and why ordinary intervals would not do."""
    facts, words = view.settings, view.words
    data = words.data.format(
        observations=counted(facts.get("n", 0), "observation"),
        items=counted(facts[words.count_fact], words.item),
        predictors=", that is, possible predictors of the response" * (facts[words.count_fact] > 1),
    )
    if treatments := facts.get("treatments"):
        return [data, f"The question is about {listed(treatments)}; the rest are controls."]
    if view.is_full_model:
        return [data, "Every one has an interval, for its part in a model that holds them all."]
    if not facts["selected"]:
        return [
            data,
            "None was selected, so there are no intervals. That does not show that none matters: "
            "the data may be too few to tell.",
        ]
    kept = f", counting {count} kept by design" if (count := facts.get("unpenalized")) else ""
    taken = words.taken.format(selected=facts["selected"], kept=kept, tally=view.wording.tally)
    return [
        data,
        f"The selection took {taken}.",
        f"{words.one} is more likely to be selected when chance has flattered it, so ordinary "
        "intervals and P values from the same data overstate the evidence.",
        "The ones here allow for that." * (view.guarantee != "none"),
    ]


def caution(view: View) -> str:
    if view.guarantee != "none" or not len(view.table):
        return ""
    return (
        f"The intervals of {view.method} carry no guarantee: they may miss the truth far more "
        f"often than {100 * view.alpha:g}% of the time. Do not base a claim on them."
    )


def findings(view: View) -> list[str]:
    """One sentence or two for each kind of row."""
    table, null, means = view.table, null_of(view), view.settings.get("means", ())
    order = [k for k in view.by_strength if table.index[k] not in means]  # 0 is no null of theirs
    names, ends = table.index[order], view.ends[:, order]
    apart = excludes_zero(ends)
    clear = apart & ~(table["p_value"].to_numpy()[order] > view.alpha)
    found, finding = [], view.words.finding
    if clear.any():
        sides = {"above": clear & (ends[0] > 0), "below": clear & (ends[1] < 0)}
        where = [f"{side} {null} for {listed(names[on])}" for side, on in sides.items() if on.any()]
        article = "an" if finding[0] in "aeiou" else "a"
        verdict = "Apparent" if view.guarantee == "none" else f"Evidence of {article}"
        found.append(f"{verdict} {finding}: the whole interval lies {', and '.join(where)}.")
        if not view.has_contrasts:
            found[-1] += " " + _example(view, order[clear.argmax()])
    if not apart.all():
        found.append(
            f"Not settled: the interval includes {null}, which stands for no {finding}, for "
            f"{listed(names[~apart])}. That is a lack of evidence, and not evidence of no effect."
        )
    if (torn := apart & ~clear).any():
        found.append(f"Borderline: the interval and the P value disagree on {listed(names[torn])}.")
    if not view.is_full_model and (lost := excludes_zero(view.naive_ends)[order] & ~apart).any():
        found.append(
            f"An ordinary analysis would have called {listed(names[lost])} significant. Once the "
            "selection is allowed for, the evidence falls short."
        )
    if len(tests := view.group_table):
        left = listed(tests.index[tests["p_value"] <= view.alpha]) or "none of them"
        found.append(f"Testing each {view.words.group} as a whole, there is evidence for {left}.")
    if "p_adjusted" in table:
        left = listed(names[table["p_adjusted"].to_numpy()[order] <= view.alpha]) or "none"
        found.append(
            f"Allowing also for the number of tests, P is at most {view.alpha:g} for {left}."
        )
    elif (misses := len(table) * view.alpha) >= 0.5 and not view.settings.get("simultaneous"):
        found.append(
            f"Among {len(table):,} intervals, about {max(round(misses), 1):,} may miss the truth "
            "by chance alone. Before you single one out, allow for their number (adjust, --adjust)."
        )
    return found


def _example(view: View, row: int) -> str:
    cells, step = journal.main_table(view, [row]).iloc[0], view.increments[row]
    change = "one unit" if step == 1 else f"{step:g} units"
    effect = f"a change of {cells.iloc[0]} in the mean response"
    if view.ratio:
        effect = f"{cells.iloc[0]} times the {view.ratio.removesuffix(' ratio')}"
    interval = journal.interval_name(view)
    return view.words.example.format(
        change=change,
        name=view.table.index[row],
        estimate=cells.iloc[0],
        effect=effect,
        interval=f"{interval} {cells[interval]}",
    )


def limits(view: View) -> list[str]:
    """How far to trust the result."""
    qualified = "".join(f"; {limit}" for limit in view.wording.limits)
    for symbol, words in _SYMBOLS.items():
        qualified = re.sub(rf"\b{symbol}\b", words, qualified)
    chance = "Each interval is meant to cover, that is, to hold the true value,"
    if view.settings.get("simultaneous"):
        chance = "The intervals are meant to cover, that is, to hold all the true values at once,"
    return [
        f"{chance} in {view.level} of studies like this one.",
        "The true value is the one that unlimited data would give.",
        f"{view.promise}{qualified}.",
        view.words.causation * ("treatments" not in view.settings),
    ]


def footnotes(view: View) -> list[str]:
    """The notes below the main table."""
    table, notes = view.table, []
    if view.guarantee != "bayesian":
        notes.append(f"CI, {'simultaneous ' * view.settings.get('simultaneous', 0)}")
        notes[-1] += "confidence interval."
    if not view.has_contrasts:
        unit = "the change given in brackets, or else " * bool((view.increments != 1).any())
        notes.append(view.words.units.format(figure=view.ratio or "estimate", step=unit))
    notes.append(f"The intervals refer to {view.target}.")
    if not view.is_full_model and np.allclose(table["estimate"], view.naive[0], atol=0):
        notes.append(
            f"The {view.ratio or 'estimate'} itself ignores the selection, so it may be "
            f"{view.words.bias.format(null=null_of(view))}, and need not lie in the middle of "
            "its interval."
        )
    if "median_unbiased" in table:
        notes.append("The corrected value allows for it, and is as often too high as too low.")
    if not view.is_full_model and (excludes_zero(view.naive_ends) & (table["p_value"] > 0.5)).any():
        notes.append("A P value near 1 means that selection alone gives estimates of that size.")
    if np.isinf(view.ends).any():
        notes.append("∞ means that the data set no limit on that side.")
    if "adjustment" in view.settings:
        notes.append(f"Adjusted P is by {ADJUSTMENTS[view.settings['adjustment']]}.")
    return notes
