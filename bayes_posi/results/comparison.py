"""Several results side by side."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_posi._support.errors import InputError
from bayes_posi.reports import markup, printing
from bayes_posi.reports.printing import on_average, ratio_cells
from bayes_posi.reports.vocabulary import Vocabulary
from bayes_posi.results.result import Result, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENDS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Results by label, made by `bayes_posi.compare`."""

    results: dict[str, Result]

    def summary(self, exponentiate: bool = False) -> pd.DataFrame:
        """By feature and result: `estimate`, `lower`, `upper`, `p_value` and `length`.

        `exponentiate` is as for `Result.summary`.
        """
        tables = {
            label: result.summary(exponentiate)[[*_ENDS, "p_value"]]
            for label, result in self.results.items()
        }
        table = pd.concat(tables, names=["method"]).swaplevel()
        order = pd.factorize(table.index.get_level_values(0))[0]
        table = table.iloc[np.argsort(order, kind="stable")]
        return table.assign(length=table["upper"] - table["lower"])

    def plot(self, *, ax: "Axes | None" = None, standardized: bool = False) -> "Axes":
        """A forest plot. The arguments are those of `Result.plot`."""
        from bayes_posi.reports.plots import forest_plot

        names = self._shown()
        errors = pd.concat(
            pd.Series(r.naive[1], r.table.index) for r in map(record_of, self.results.values())
        )
        unit = errors[~errors.index.duplicated()][names].to_numpy() if standardized else 1.0
        intervals = {
            label: result.summary()[_ENDS].reindex(names).to_numpy().T / unit
            for label, result in self.results.items()
        }
        return forest_plot(names, intervals, standardized, ax, self._ratio, self._words.quantity)

    @property
    def _words(self) -> Vocabulary:
        return record_of(next(iter(self.results.values()))).words

    @property
    def _ratio(self) -> str:
        """Results of different families are compared by their coefficients."""
        ratios = {record_of(result).ratio for result in self.results.values()}
        return ratios.pop() if len(ratios) == 1 else ""

    def _shown(self) -> list[str]:
        """Every selected feature, and those that each result for the full model prints."""
        names = (
            name for r in map(record_of, self.results.values()) for name in r.table.index[r.shown]
        )
        return list(dict.fromkeys(names))

    def _printed_table(self) -> pd.DataFrame:
        table = self.summary()
        texts = {
            (name, label): text
            for label, result in self.results.items()
            for name, text in zip(
                result.summary().index, printing.cells(record_of(result))["p_value"], strict=True
            )
        }
        table["p_value"] = [texts[key] for key in table.index]
        if self._ratio and len(table):
            table = table.assign(**ratio_cells(table)).drop(columns="length")
            table = table.rename(columns={"estimate": self._ratio})
        return table[table.index.isin(self._shown(), level=0)]

    def _closing_lines(self) -> list[str]:
        lines = [printing.ratio_line(self._ratio)] if self._ratio else []
        if len(self._printed_table()) < len(self.summary()):
            shown = "only the smallest p-values are shown; see summary()"
            lines.append(f"{self._words.partly_shown}, {shown}.")
        if len({result.target for result in self.results.values()}) > 1:
            lines.append("The targets differ, so these intervals need not agree.")
        for label, result in self.results.items():
            state = "" if result.converged else " NOT converged."
            together = "simultaneous " * result.settings.get("simultaneous", False)
            lines.append(
                f"{label}: {100 * (1 - result.alpha):g}% {together}intervals for {result.target}. "
                f"Guarantee: {result.guarantee}{on_average(record_of(result))}.{state}"
            )
            lines += [f"  Note: {note}" for note in result.notes]
        return lines

    def __repr__(self) -> str:
        table = markup.as_text(self._printed_table()).to_string()
        return "\n".join([table, "", *self._closing_lines()])

    def _repr_html_(self) -> str:
        closing = markup.lines("\n".join(self._closing_lines()))
        return markup.fragment(markup.table(self._printed_table()), closing)


def compare(*results: Any, **labelled: Result) -> Comparison:
    """One table and one forest plot of several results.

    Pass the results one by one, as a list, or by label as a dict or keywords. Unlabelled ones are
    named after their methods.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> selection = bp.lasso(X, y, lam=20.0)
        >>> comparison = bp.compare(bp.naive(selection), bp.polyhedral(selection))
        >>> comparison.summary().loc["bp", ["lower", "upper"]].round(2)
                    lower  upper
        method
        naive        0.49   1.32
        polyhedral  -1.01   1.25
    """
    only = results[0] if len(results) == 1 else None
    if isinstance(only, Mapping):
        results, labelled = (), {str(k): v for k, v in only.items()} | labelled
    elif isinstance(only, list | tuple):
        results = tuple(only)
    for result in (*results, *labelled.values()) or [None]:
        if not isinstance(result, Result):
            raise InputError(
                f"compare takes results, such as bayes_posi.naive(selection); got {result!r}."
            )
    methods, found = Counter(result.method for result in results), {}
    for result in results:
        detail = result.settings.get("kind") or result.settings.get("by") or result.given
        label = base = result.method + f" ({detail})" * (methods[result.method] > 1)
        copies = 1
        while label in found or label in labelled:
            copies += 1
            label = f"{base} {copies}"
        found[label] = result
    return Comparison(found | labelled)
