"""A result as one HTML page that needs no other file, no script and no network."""

from collections.abc import Sequence
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import pandas as pd

from bayes_posi._support.writing import replacing
from bayes_posi.core.exhibits import Checks, Choice, Path
from bayes_posi.reports import choosing, journal, layout, markup, printing
from bayes_posi.reports import plain_words as reading
from bayes_posi.reports.beside import other_methods
from bayes_posi.reports.layout import Drawing, Numbering, paragraph
from bayes_posi.reports.plots import MOST_POINTS, forest_size, plot_view, residual_plot
from bayes_posi.reports.prose import group_sentence, methods_paragraph
from bayes_posi.reports.view import View, floor_notes

_UNLIKE_UNITS = 8  # standard errors this far apart cannot share an axis
_MOST_PREDICTED = 100
_PANEL_SIZE = 3.7, 2.8


class Contents(NamedTuple):
    """All that a page shows beyond its view.

    Attributes:
        alarm: Why the result cannot be trusted, if it cannot.
        absent: What this page cannot show, and why.
        others: Other methods' results for the same rows, or a text that says why there are none.
        region: Or a text that says why there is none.
        diagnostics: As HTML.
        picture: Of what was found, such as a series with its segments.
    """

    alarm: str
    absent: str
    choice: Choice | None
    path: Path | None
    selected: Sequence[str]
    checks: Checks
    others: Sequence[View] | str
    region: Drawing | str
    diagnostics: str
    predictions: pd.DataFrame | None = None
    picture: Drawing | None = None


def write_page(view: View, contents: Contents, path: Any, title: str | None) -> None:
    heading = layout.text(str(title or view.words.title))
    body = "\n".join(
        f"<section><h2>{name}</h2>\n{part}</section>"
        for name, part in _sections(view, contents).items()
        if part
    )
    warnings = "".join(
        f'<div class="warning">{markup.lines(words)}</div>'
        for words in (contents.alarm, reading.caution(view))
        if words
    )
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    page = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{heading}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<main>\n"
        f"<h1>{heading}</h1>\n{warnings}\n{body}\n</main>\n</body>\n</html>\n"
    )
    with replacing(path) as partial_file:
        partial_file.write_text(page, encoding="utf-8")


def _sections(view: View, contents: Contents) -> dict[str, str]:
    numbering, any_rows = Numbering(), bool(len(view.table))
    methods, references = methods_paragraph(view)
    others = [] if isinstance(contents.others, str) else contents.others
    why_none = contents.others if isinstance(contents.others, str) else ""
    cited = {work for other in others for work in other.wording.method.references}
    elsewhere = [*contents.checks.findings, *floor_notes(view.table, view.settings)]
    notes = [note for note in view.notes if note not in elsewhere]
    compared = any_rows and not view.is_full_model
    return {
        "In brief": _brief(view, contents, bool(notes))
        + (numbering.figure(contents.picture) if contents.picture else ""),
        "Results": _results(view, numbering) if any_rows else "",
        "Predictions": _predictions(view, contents.predictions, numbering),
        "Notes": markup.notes(notes),
        f"How the {view.words.item}s were chosen": choosing.how_chosen(
            view, contents.choice, contents.path, contents.selected, numbering
        ),
        "What was not selected": choosing.not_selected(view, contents.choice, numbering),
        "Checks of the model": _checks(view, contents.checks, numbering),
        "Other methods": other_methods(view, others, why_none, numbering) if compared else "",
        "Methods": markup.lines(methods),
        "References": markup.notes(sorted({*references, *cited}, key=str.casefold)),
        "For the statistician": _details(view, contents, numbering),
    }


def _brief(view: View, contents: Contents, any_notes: bool) -> str:
    parts = [paragraph(*reading.setting(view))]
    if len(view.table):
        parts += [markup.notes(reading.findings(view)), paragraph(*reading.limits(view))]
        doubtful = bool(contents.checks.panels and contents.checks.findings)
        pointers = [
            "The model may not suit these data: see its checks, below." * doubtful,
            "Read the notes too, which may qualify all this." * any_notes,
        ]
        parts.append(paragraph(*pointers))
    return "".join([*parts, paragraph(contents.absent)])


def _results(view: View, numbering: Numbering) -> str:
    shown, size, items = view.shown, len(view.table), f"{view.words.item}s"
    subject = f"the selected {items}"
    if view.has_contrasts:
        subject = f"contrasts of the selected {items}"
    elif view.is_full_model:
        subject = "the treatments" if "treatments" in view.settings else "all features"
    if len(shown) < size:
        subject = f"the {len(shown)} of {size:,} {items} with the smallest P values"
    caption = f"{(view.ratio or view.words.quantity).capitalize()}s of {subject}"
    caption += f" (n = {n:,})." if (n := view.settings.get("n")) else "."
    table = numbering.table(journal.main_table(view, shown), caption, reading.footnotes(view))
    return table + _groups(view, numbering) + numbering.figure(_forest(view))


def _predictions(view: View, table: pd.DataFrame | None, numbering: Numbering) -> str:
    if table is None or table.empty:
        return ""
    shown = (
        table.head(_MOST_PREDICTED)
        .map("{:.4g}".format)
        .set_axis(list(map(str, table.index[:_MOST_PREDICTED])))
    )
    interval = shown["lower"] + " to " + shown["upper"]
    cells = {"Prediction": shown["estimate"], journal.interval_name(view): interval}
    what = view.settings.get("predicts", "mean")
    some = f"the first {len(shown)} of " * (len(shown) < len(table))
    return numbering.table(
        pd.DataFrame(cells).rename_axis("Row"),
        f"The selected model's {what} for {some}{len(table):,} new row(s).",
        ["An interval is for that value. A single new observation varies far more."],
    )


def _groups(view: View, numbering: Numbering) -> str:
    if not len(tests := view.group_table):
        return ""
    cells = {
        "Features": tests["features"].map(str),
        "P value": tests["p_value"].map(journal.p_text),
    }
    return numbering.table(
        pd.DataFrame(cells).rename_axis(view.words.group.capitalize()),
        view.words.group_caption,
        [view.words.group_reading, group_sentence(view).text],
    )


def _forest(view: View) -> Drawing:
    errors = view.naive[1, view.shown]
    standardized = not view.ratio and bool(errors.max() > _UNLIKE_UNITS * errors.min())
    caption = "Estimates and intervals."
    if view.ratio:
        caption = f"{view.ratio.capitalize()}s and their intervals, on a log scale."
    if standardized:
        caption += f" {view.words.unlike_units}"
    caption += " An interval that crosses the upright line is compatible with no "
    caption += f"{view.words.finding}."
    if view.guarantee != "none" and not view.is_full_model:
        caption += " Those in grey are the ordinary ones, for comparison only."
    longest = min(journal.row_heads(view, view.shown).str.len().max(), 44)
    return Drawing(
        lambda ax: plot_view(view, view.shown, standardized, ax, by_increments=True),
        forest_size(len(errors), 2 - view.is_full_model),
        caption,
        narrow=3.2 + 0.07 * longest,
    )


def _checks(view: View, checks: Checks, numbering: Numbering) -> str:
    if not checks.panels:
        return paragraph(view.words.assumption or " ".join(checks.findings))
    opening = paragraph(
        "The intervals lean on the model's assumptions. These checks look at the residuals, which "
        "are the gaps between the response and the fit of the selected features.",
        "They use the real response, so a model that is changed because of them has seen what was "
        "held back, and its intervals lose their guarantee."
        if "holdback" in view.settings
        else "If the model is changed because of them, say so: no interval allows for that.",
    )
    thinned = f" The plot has the extreme rows and a sample, {MOST_POINTS:,} at most."
    drawings = [
        Drawing(
            partial(residual_plot, panel),
            _PANEL_SIZE,
            f"{panel.title}. {panel.reading}{thinned * (len(panel.x) > MOST_POINTS)}",
        )
        for panel in checks.panels
    ]
    findings = f'<div class="warning">{markup.notes(checks.findings)}</div>' * bool(checks.findings)
    return opening + findings + numbering.figures(drawings)


def _details(view: View, contents: Contents, numbering: Numbering) -> str:
    """Folded away, with the columns and the words of the printed result."""
    table = layout.scrolling(markup.table(printing.cells(view)) + markup.table(view.group_table))
    closing = [line for line in printing.closing_lines(view) if line]
    closing = closing[len(view.shown) < len(view.table) :]  # here every row is shown
    closing += floor_notes(view.table, view.settings)
    parts = {
        view.words.whole_table: "".join(
            [markup.lines(view.heading), table, markup.lines("\n".join(closing))]
        ),
        "Monte Carlo error and convergence": layout.scrolling(contents.diagnostics),
        f"A joint region for two {view.words.quantity}s": paragraph(contents.region)
        if isinstance(contents.region, str)
        else numbering.figure(contents.region),
    }
    return "".join(layout.folded(*part) for part in parts.items())
