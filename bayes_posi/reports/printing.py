"""A result for a terminal and for a notebook."""

import numpy as np
import pandas as pd

from bayes_posi._support.checks import listing
from bayes_posi.reports import markup
from bayes_posi.reports.plain_words import null_of
from bayes_posi.reports.prose import group_sentence
from bayes_posi.reports.view import ADJUSTMENTS, View

_ON_AVERAGE = "on average over selections"  # a limit that changes what "exact" means
_ERRORS = ["mcse_lower", "mcse_upper"]
_LARGE_ERROR = 0.05  # as a share of the interval's length
_ERRORS_LINE = "mcse is an end's Monte Carlo standard error, which a longer run would lower."
_ON_THE_SCALE = ("estimate", "lower", "upper", "median_unbiased")
_FIXED_POINT = 1e-3, 1e5


def _monte_carlo_lines(view: View) -> list[str]:
    """Why the Monte Carlo errors are printed; empty if they do not bear on the reading."""
    if _ERRORS[0] not in view.table:
        return []
    names, ends = view.table.index[view.shown], view.ends[:, view.shown]
    errors = view.table[_ERRORS].to_numpy(float).T[:, view.shown]
    cautions = {
        "It is large for {}.": errors > _LARGE_ERROR * (ends[1] - ends[0]),
        f"Another seed could move an end for {{}} across {null_of(view)}.": abs(ends) < 2 * errors,
    }
    lines = [
        text.format(listing(names[at.any(axis=0)])) for text, at in cautions.items() if at.any()
    ]
    return [" ".join([_ERRORS_LINE, *lines])] if lines or view.problems else []


def cells(view: View) -> pd.DataFrame:
    """The table as text. A p-value at the floor that the draws set is only a bound."""
    text = markup.as_text(exponentiated(view.table) if view.ratio else view.table)
    at_floor = view.table["p_value"].to_numpy() <= view.settings.get("p_value_floor", -np.inf)
    for column in text.columns.intersection(["p_value", "p_adjusted"]):
        text[column] = text[column].mask(at_floor, "<" + text[column].astype(str))
    if view.ratio and len(text):
        text = text.assign(**ratio_cells(view.table)).rename(columns={"estimate": view.ratio})
    return text


def _printed_cells(view: View) -> pd.DataFrame:
    text = cells(view).iloc[view.shown]
    return text if _monte_carlo_lines(view) else text.drop(columns=_ERRORS, errors="ignore")


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """Monte Carlo errors follow their ends. A standard error stays that of the coefficient."""
    table = table.copy()
    with np.errstate(over="ignore"):
        for column in table.columns.intersection(_ON_THE_SCALE):
            table[column] = np.exp(table[column].to_numpy(float))
    for end in ("lower", "upper"):
        if f"mcse_{end}" in table:
            table[f"mcse_{end}"] *= table[end]
    return table


def ratio_cells(table: pd.DataFrame) -> pd.DataFrame:
    """The ratios as text. A row has the decimals that it takes to tell its numbers from 1."""
    columns = table.columns.intersection(_ON_THE_SCALE)
    ratios, ends = exponentiated(table)[columns], table[["lower", "upper"]].to_numpy(float)
    nearest = np.minimum(np.abs(ends).min(axis=1) * 10, np.abs(ends).max(axis=1))
    sizes = np.maximum(nearest, np.abs(ends).max(axis=1).clip(max=1) / 100).clip(1e-14, 0.1)
    decimals = 1 - np.floor(np.log10(sizes)).astype(int)
    rows = [[_text(r, d) for r in row] for row, d in zip(ratios.to_numpy(), decimals, strict=True)]
    return pd.DataFrame(rows, table.index, columns, dtype=str)


def _text(ratio: float, decimals: int) -> str:
    if not _FIXED_POINT[0] <= ratio < _FIXED_POINT[1]:
        return f"{ratio:.2g}"
    return f"{ratio:.{max(decimals, 1 - int(np.floor(np.log10(ratio))))}f}"


def ratio_line(ratio: str) -> str:
    return (
        f"Each {ratio} is exp(coefficient), for one unit more of the feature and the same values "
        "of the other selected ones. 1 means no association."
    )


def closing_lines(view: View) -> list[str]:
    if not len(view.table):
        return []
    footer, cautions = view.footer.split("\n"), _monte_carlo_lines(view)
    # The stored footer keeps the sampler's line for the formats that print every detail.
    if not cautions and footer[-1].endswith(" draws, converged."):
        footer.pop()
    lines = []
    if len(view.shown) < len(view.table):
        lines.append(
            f"These are the {len(view.shown)} smallest p-values of {len(view.table):,}; "
            "summary() and --format csv have all."
        )
    lines += filter(None, [group_sentence(view).text, view.ratio and ratio_line(view.ratio)])
    lines += [f"Target: {view.target}.", guarantee_line(view), *footer, *cautions]
    if "adjustment" in view.settings:
        lines.append(f"p_adjusted is by {ADJUSTMENTS[view.settings['adjustment']]}.")
    return lines


def guarantee_line(view: View) -> str:
    return f"Guarantee: {view.guarantee}. {view.promise}{on_average(view)}."


def on_average(view: View) -> str:
    """A clause to follow the guarantee, if it does not hold given the selection."""
    return f", {_ON_AVERAGE}" * any(_ON_AVERAGE in limit for limit in view.wording.limits)


def as_text(view: View) -> str:
    """The printed result, without its notes."""
    if not len(view.table):
        return view.heading
    table = _printed_cells(view).rename_axis(None).to_string()
    if len(groups := view.group_table):
        groups = markup.as_text(groups).rename_axis(index=None, columns=view.words.group)
        table += f"\n\n{groups.to_string()}"
    return "\n".join([view.heading, "", table, "", *closing_lines(view)])


def as_html(view: View) -> str:
    return markup.fragment(
        markup.lines(view.heading),
        markup.table(_printed_cells(view)),
        markup.table(view.group_table),
        markup.lines("\n".join(closing_lines(view))),
        markup.notes(view.notes),
    )
