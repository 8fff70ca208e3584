"""A study on the user's own X, at coefficients that their data make plausible."""

from os import PathLike
from typing import Any

from scipy.special import ndtri

from bayes_posi._support import checks
from bayes_posi.core.selection import Selection, provenance_of
from bayes_posi.models.selected_model import regression_of
from bayes_posi.studies.findings import Study
from bayes_posi.studies.methods import parse_methods
from bayes_posi.studies.own_design import scenarios_for
from bayes_posi.studies.replication import Cell
from bayes_posi.studies.study import AFTER_HOLDBACK, DEFAULT_METHODS, run_cells

_KINDS = {"coverage_true": "true positives", "coverage_false": "false positives"}
_FALSE_ALARM_RATE = 0.02  # for each method
_FEWEST_DATA_SETS = 30
_MOST_FAILED = 0.1
_SCALE_FREE_AND_ROBUST = {"calibrated": "calibrated", "polyhedral": {"given": "signs"}}


class CoverageCheck(Study):
    """A `Study` with a conclusion, made by `bayes_posi.check_coverage`."""

    @property
    def holds(self) -> dict[str, bool | None]:
        """By method: False if its coverage is clearly short, and None if too little was seen."""
        return {method: self._judge(method)[0] for method in self.runs["method"].unique()}

    @property
    def statement(self) -> str:
        """Which methods hold their level on this design, in plain words."""
        lines = [f"{method} {self._judge(method)[1]}" for method in self.runs["method"].unique()]
        return "\n".join(["On this design:", *lines])

    def _judge(self, method: str) -> tuple[bool | None, str]:
        table = self._summary[self._summary["method"] == method]
        if (failed := table[table["metric"] == "failed"]["value"].max()) > _MOST_FAILED:
            return None, f"cannot be judged: it failed on up to {failed:.0%} of the data sets."
        table = table[table["metric"].isin(_KINDS) & (table["data_sets"] >= _FEWEST_DATA_SETS)]
        if table.empty:
            needed = f"{_FEWEST_DATA_SETS} data sets with a selection"
            return None, f"cannot be judged: that takes {needed}."
        margin = -ndtri(_FALSE_ALARM_RATE / len(table)) * table["se"]
        short = table[table["value"] + margin < self._levels[method]]
        row = (short if len(short) else table).nsmallest(1, "value").iloc[0]
        evidence = (
            f"{row['value']:.1%} (standard error {row['se']:.1%}), on {_KINDS[row['metric']]} "
            f"when the truth is {row['name']}."
        )
        level = f"{100 * self._levels[method]:g}%"
        if len(short):
            return False, f"FALLS SHORT of {level}: it covers {evidence}"
        return True, f"holds its {level}, within the error; its lowest coverage is {evidence}"

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{self.statement}"


def check_coverage(
    selection: Selection,
    *,
    methods: Any = None,
    coefficients: Any = None,
    replications: int = 200,
    alpha: float = 0.05,
    noise: str = "normal",
    retune: bool = False,
    regions: Any = (),
    seed: int = 0,
    store: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> CoverageCheck:
    """Simulate new responses on the selection's own X, and say which methods keep their level.

    After `winners` or `from_estimates` it simulates new estimates, with the errors that were given,
    and selects among them again. The other arguments are those of `study`.

    Args:
        selection: Its X, lam, sigma, holdback and penalty weights are used.
        coefficients: The true coefficients, in order or by name. By default three truths are tried:
            the selector's fit, whose effects lie near the threshold; the strong features alone,
            which leaves the rest to be false positives; and effects so weak that few data sets
            select anything, where only those that do are counted. For estimates, give the true
            value of each; the default truths are the estimates, and the weakest that selects.
        noise: "normal", "t" or "skewed". After robust errors, "normal" has the unequal variances
            and the clusters of the selection's own residuals.
        retune: Whether each data set chooses lam and estimates sigma anew, as this one did.
    """
    alpha, seed = checks.error_rate(alpha), checks.count("seed", seed, 0)
    provenance, retune = provenance_of(selection), checks.flag("retune", retune)
    scenarios = scenarios_for(provenance.model, selection, coefficients, noise, retune, alpha)
    if methods is None and scenarios[0]._held_back:
        methods = AFTER_HOLDBACK
    elif methods is None and provenance.selector.scale_free:
        robust = regression_of(selection).design.robust
        methods = _SCALE_FREE_AND_ROBUST if robust else ("calibrated", "truncated_t")
    parsed = parse_methods(DEFAULT_METHODS if methods is None else methods, regions)
    cells = [Cell(scenario, parsed, alpha, seed) for scenario in scenarios]
    return CoverageCheck(cells, run_cells(cells, replications, store, workers, scheduler, progress))
