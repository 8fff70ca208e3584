"""A finished study: its tables, its plot and its printed form."""

import warnings
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.errors import outside_the_package
from bayes_posi.studies.corrections import is_outdated
from bayes_posi.studies.figures import figures
from bayes_posi.studies.replication import Cell, Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = {"cell": int, "method": str, "replication": int}
_COLUMNS: dict[str, dict[str, Any]] = {
    "runs": {"selected": int, "converged": bool, "failed": bool, "error": str},
    "intervals": {"feature": int, "true": bool, "lower": float, "upper": float, "target": float},
    "regions": {"scope": str, "shape": str, "true": bool, "covered": bool, "rejects": bool}
    | {"diameter": float, "volume": float},
}
_PLOTTED = ("coverage_true", "coverage_false", "median_length")
_SHORT = 3
_BEFORE = "(before its correction)"
_OUTDATED = (
    "OUTDATED: {} has been corrected since {:,} of these data sets were stored, and their figures "
    "are those of the older method. To measure the present one, run the study with a new store."
)


class Study:
    """What `bayes_posi.study` found. In each table, `cell` is a position in `scenarios`.

    Attributes:
        scenarios: The cells of the study.
        alpha: One minus the nominal coverage.
        runs: One row for each method on each data set, with its `error` if it `failed`.
        intervals: One row an interval, with its `target` and whether that was `covered`.
        regions: One row a region.
    """

    def __init__(self, cells: list[Cell], records: list[dict[int, Record]]) -> None:
        self.scenarios, self.alpha = [cell.scenario for cell in cells], cells[0].alpha
        self._levels = {
            label: 1 - method.options.get("alpha", self.alpha)
            for cell in cells
            for label, method in cell.methods.items()
        }
        rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _COLUMNS}
        outdated: Counter[str] = Counter()
        for k, cell in enumerate(cells):
            for label, method in cell.methods.items():
                old = {
                    n
                    for n, record in records[k].items()
                    if is_outdated(record, method, cell.scenario)
                }
                outdated[label] += len(old)
                # No figure may pool a method with its corrected self.
                apart = label if len(old) == len(records[k]) else f"{label} {_BEFORE}"
                if old:
                    self._levels[apart] = self._levels[label]
                for number, record in sorted(records[k].items()):
                    shown = apart if number in old else label
                    for name, found in _rows(record, label).items():
                        rows[name] += [(k, shown, number, *row) for row in found]
        self._outdated = [_OUTDATED.format(*item) for item in outdated.items() if item[1]]
        for notice in self._outdated:
            warnings.warn(notice, stacklevel=outside_the_package())
        self.runs, self.intervals, self.regions = (
            pd.DataFrame(rows[name], columns=list(_KEYS | types)).astype(_KEYS | types)
            for name, types in _COLUMNS.items()
        )
        ends = self.intervals = self.intervals.rename(columns={"feature": self.scenarios[0]._item})
        ends["covered"] = (ends["lower"] <= ends["target"]) & (ends["target"] <= ends["upper"])

    def summary(self) -> pd.DataFrame:
        """One row for each scenario, method and `metric`: its `value`, `se` and `data_sets`."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        rows = []
        for (k, method), runs in self.runs.groupby(["cell", "method"], sort=False):
            parts = (
                t[(t["cell"] == k) & (t["method"] == method)]
                for t in (self.intervals, self.regions)
            )
            rows += [(k, method, name, *figure) for name, figure in figures(runs, *parts)]
        table = pd.DataFrame(rows, columns=["cell", "method", "metric", "value", "se", "data_sets"])
        return self._labels.loc[table["cell"]].reset_index(drop=True).join(table)

    @cached_property
    def _labels(self) -> pd.DataFrame:
        """The scenarios' names if those tell them apart, and otherwise the fields that differ."""
        labels = pd.DataFrame([scenario._labels() for scenario in self.scenarios])
        if labels["name"].is_unique and labels["name"].all():
            return labels[["name"]]
        varying = labels.columns[labels.astype(str).nunique(dropna=False) > 1]
        return labels[varying if len(varying) else ["design"]]

    @property
    def _titles(self) -> list[str]:
        return [", ".join(map(str, row)) for row in self._labels.itertuples(index=False)]

    def plot(self, metrics: Sequence[str] = _PLOTTED) -> "Figure":
        """One panel for each metric, with bars of two standard errors."""
        from bayes_posi.reports.plots import metric_panels

        known = [*_PLOTTED, *self._summary["metric"].unique()]
        metrics = [known[k] for k in checks.positions("metrics", metrics, known, "a metric")]
        return metric_panels(self._summary, metrics, self._titles, 1 - self.alpha)

    def __repr__(self) -> str:
        blocks = []
        for k, table in self._summary.groupby("cell"):
            text = [
                f"{v:.3f} ({se:.3f})" for v, se in zip(table["value"], table["se"], strict=True)
            ]
            wide = table.assign(text=text).pivot(index="metric", columns="method", values="text")
            wide = wide.loc[table["metric"].unique(), table["method"].unique()].fillna("-")
            count = self.runs[self.runs["cell"] == k]["replication"].nunique()
            heading = f"{self._titles[k]}: {count} data sets; standard errors in brackets"
            blocks.append(f"{heading}\n{wide.rename_axis(index=None, columns=None).to_string()}")
        return "\n\n".join([*blocks, *notes_of(self)])


def notes_of(study: Study) -> list[str]:
    return [*failure_notes(study.runs), *study._outdated]


def failure_notes(runs: pd.DataFrame) -> list[str]:
    failed = runs[runs["failed"]]
    if failed.empty:
        return []
    kinds = failed["error"].str.replace(r"[\d.]+", "", regex=True)
    groups = sorted(failed.groupby(["method", kinds]), key=lambda group: -len(group[1]))
    lines = [f"{len(g)} x {key[0]}: {g['error'].iloc[0]}" for key, g in groups[:_SHORT]]
    heading = f"{len(failed)} runs FAILED; what they did not produce is not in the figures."
    return ["\n".join([heading, *lines])]


def _rows(record: Record, label: str) -> dict[str, list[tuple[Any, ...]]]:
    found = record.get("methods", {}).get(label, record)
    about = found if "selected" in found else record  # a method of the full model has its own rows
    size = len(about.get("selected", ()))
    rows: dict[str, list[tuple[Any, ...]]] = {
        "runs": [(size, found.get("converged", True), "error" in found, found.get("error", ""))]
    }
    if "target" in found:
        ends = np.transpose([found[name] for name in ("lower", "upper", "target")]).tolist()
        features = zip(about["selected"], about["true"], ends, strict=True)
        rows["intervals"] = [(j, true, *values) for j, true, values in features]
        rows["regions"] = [tuple(r[name] for name in _COLUMNS["regions"]) for r in found["regions"]]
    return rows
