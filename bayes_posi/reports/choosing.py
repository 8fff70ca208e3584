"""The sections of a page on how the features were chosen, and on those that were not."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from bayes_posi.core.exhibits import Choice, Curve, Path
from bayes_posi.reports import layout
from bayes_posi.reports.layout import Drawing, Numbering, paragraph
from bayes_posi.reports.path_plot import curve_plot, path_plot, path_size
from bayes_posi.reports.plain_words import counted, listed
from bayes_posi.reports.view import View

_MOST_IN_TABLE = 10
_MOST_NAMED = 60
_FOLDS = (
    "Cross-validation fits the model to most of the rows, measures how well it predicts the rest, "
    "and repeats that for each part of the data."
)
_RULES = {
    "given": "It was supplied by the analyst. It should have been fixed before the real response "
    "was looked at.",
    "cv1se": f"It was chosen by cross-validation. {_FOLDS} The rule took the strongest penalty "
    "whose error was within one standard error of the least, which favours a short list.",
    "cvmin": f"It was chosen by cross-validation. {_FOLDS} The rule took the penalty with the "
    "least error, which tends to admit some features that are only noise.",
    "theory": "It was set by simulation, at a level that features unrelated to the response would "
    "seldom overcome.",
    "information criterion": "It was chosen by an information criterion, which weighs the fit "
    "against the number of features.",
}
_CURVE = (
    "the error of prediction in {.folds}-fold cross-validation, with a band of one standard error "
    "and a dot at its least value"
)


def how_chosen(
    view: View,
    choice: Choice | None,
    path: Path | None,
    selected: Sequence[str],
    numbering: Numbering,
) -> str:
    facts, curve = view.settings, choice.curve if choice else None
    if view.is_full_model or view.wording.selector is None:
        return _controls(view)
    sentences = [f"The {view.words.item}s were selected by {view.wording.selector.text}."]
    if facts["lam"]:
        sentences += [
            "It charges a penalty, λ, for the size of the coefficients, which drives those of weak "
            f"{view.words.item}s to 0. The stronger the penalty, the fewer stay.",
            f"Here λ = {facts['lam']:.4g}.",
            _RULES.get(facts["lam_rule"].split(",")[0], ""),
        ]
    elif path:
        sentences.append("It has no penalty: the analyst set the number of features beforehand.")
    if facts.get("groups") and not facts.get("row_by_row"):
        sentences.append("The features of a group enter or stay out together.")
    if facts["lam"] and "threshold" in facts:
        sentences.append(f"Coefficients under {facts['threshold']:.4g} in size were then dropped.")
    parts = [paragraph(*sentences), paragraph(*_second_thoughts(view))]
    if path:
        parts.append(numbering.figure(_path(view, path, curve, selected)))
    elif curve:
        caption = f"The choice of λ (dashed): {_CURVE.format(curve)}."
        draw = partial(curve_plot, curve, facts["lam"])
        parts.append(numbering.figure(Drawing(draw, path_size(1), caption, 4.0)))
    return "".join(parts)


def _second_thoughts(view: View) -> list[str]:
    if "holdback" not in view.settings:
        return ["Trying other settings until the results look good can void the intervals."]
    return [
        f"Noise was added first, to hold back {100 * view.settings['holdback']:.4g}% of the "
        "information for the intervals. This section and the next show only the noisy data that "
        f"the selection saw. The rest of the page uses the {view.words.real_data}: if you select "
        "again because of anything there, nothing is held back any more, and the intervals are "
        "void."
    ]


def _path(view: View, path: Path, curve: Curve | None, selected: Sequence[str]) -> Drawing:
    caption = "The least-squares coefficients as the features are taken, one by one."
    if not path.in_steps:
        caption = (
            "The coefficients as the penalty weakens. Selected features are in colour and others "
            "in grey, and the dashed line is the λ that was used."
        )
    caption += " Each is for one standard deviation of its feature."
    caption += " Those kept by design are not drawn." * bool(view.settings["unpenalized"])
    caption += f" Below is {_CURVE.format(curve)}." if curve else ""
    rows = 1 + bool(curve)
    draw = partial(path_plot, path, curve, selected, "holdback" in view.settings)
    return Drawing(draw, path_size(rows), caption, 4.4, rows)


def _controls(view: View) -> str:
    """The controls that a method for treatments kept, if it says."""
    kept = [("the response", view.settings.get("kept_for_response"))]
    kept += view.settings.get("kept_for_treatments", {}).items()
    sentences = [
        f"To predict {label}: {listed(names, _MOST_NAMED) or 'none'}."
        for label, names in kept
        if names is not None
    ]
    return paragraph("These controls were kept, and no others.", *sentences) * bool(sentences)


def not_selected(view: View, choice: Choice | None, numbering: Numbering) -> str:
    if view.is_full_model:
        return ""
    words = view.words
    count = view.settings[words.count_fact] - view.settings["selected"]
    if not count or not words.unimportant or (choice and not choice.left_out):
        return paragraph(words.all_selected)
    opening = paragraph(
        f"The selection left out {counted(count, words.item)}. {words.one} that is left out has "
        f"no interval, and has not been shown to be unimportant: {words.unimportant}"
    )
    if choice is None:
        return opening
    first = f"The first {len(choice.left_out)} of them" if count > len(choice.left_out) else ""
    everything = layout.folded(first or f"All {count}", paragraph(", ".join(choice.left_out)))
    if choice.nearness is None:
        few = count <= _MOST_NAMED
        named = paragraph(f"Left out: {listed(choice.left_out, _MOST_NAMED)}.")
        return opening + (named if few else everything)
    shares = [f"{min(share, 0.99):.0%}" for share in choice.nearness[:_MOST_IN_TABLE]]
    names = pd.Index(choice.left_out[: len(shares)], name=words.item.capitalize())
    more = count > len(shares)
    left_out = f"The {words.item}s that were left out."
    table = numbering.table(
        pd.DataFrame({"Nearness to selection": shares}, names),
        f"The {len(shares)} that came nearest." if more else left_out,
        [
            f"Nearness is {words.nearness}, as a share of what it took to enter. It is no test: "
            f"near 100%, slightly different data might have selected the {words.item}."
        ],
    )
    return opening + table + everything * more
