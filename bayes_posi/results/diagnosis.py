"""Whether the draws behind a result can be trusted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_posi._support.checks import listing
from bayes_posi.reports import markup
from bayes_posi.results.samples import Sample
from bayes_posi.sampling.arviz_bridge import effective_size, r_hat

_LARGEST_R_HAT = 1.01
_SMALLEST_SIZE = 400
_FEWEST_DRAWS = 16


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The checks on a result's draws, made by `Result.diagnose`.

    Attributes:
        table: By feature: `r_hat`; the effective sample sizes `ess_bulk`, `ess_tail` (5% and 95%)
            and `ess_quantile` (the worse of the interval's two ends); the ends' Monte Carlo
            errors; and `flipped`, the share of draws in which the lasso's sign is the other one.
        acceptance: The mean acceptance chance; 1 for Gibbs sampling, and None without draws.
        divergences: How many trajectories diverged after the warm-up.
        crossings: How often the chains changed their sign pattern after the warm-up.
        problems: What is wrong, each with its mend.
    """

    table: pd.DataFrame
    acceptance: float | None
    divergences: int
    crossings: int
    problems: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not self.problems

    @property
    def verdict(self) -> str:
        """The conclusion, in plain words."""
        if self.problems:
            return "\n".join(["Do not trust these draws yet.", *self.problems])
        if self.acceptance is None:
            return "This result rests on no chains, so there is nothing to diagnose."
        return "The draws pass every check: the chains agree, and there are enough of them."

    def __repr__(self) -> str:
        if self.acceptance is None:
            return self.verdict
        table = markup.as_text(self.table).rename_axis(None).to_string()
        return f"{table}\n\n{self._closing()}"

    def _repr_html_(self) -> str:
        if self.acceptance is None:
            return markup.fragment(markup.lines(self.verdict))
        return markup.fragment(markup.table(self.table), markup.lines(self._closing()))

    def _closing(self) -> str:
        return (
            f"Acceptance {self.acceptance:.2f}; {self.divergences:,} divergences; "
            f"{self.crossings:,} crossings between sign patterns.\n{self.verdict}"
        )


def diagnose(sample: Sample | None, summary: pd.DataFrame, problems: tuple[str, ...]) -> Diagnosis:
    """Check the draws. `problems` are those that the method found while it ran."""
    if sample is None or not sample.variable:
        return Diagnosis(summary.iloc[:, :0], None, 0, 0, problems)
    groups = sample.groups()
    chains, stats = groups["posterior"][sample.variable], groups["sample_stats"]
    table = summary[["mcse_lower", "mcse_upper"]].copy()
    table["flipped"] = stats["flipped"].mean(axis=(0, 1)) if "flipped" in stats else 0.0
    found = [*problems]
    if chains[..., 0].size < _FEWEST_DRAWS:
        found.append("There are too few draws for R-hat and effective sample sizes. Raise draws.")
    else:
        tail = sample.error_rate / 2
        ends = [effective_size(chains, "quantile", prob) for prob in (tail, 1 - tail)]
        statistics = {
            "r_hat": r_hat(sample.comparable_chains()),
            "ess_bulk": effective_size(chains, "bulk"),
            "ess_tail": effective_size(chains, "tail", (0.05, 0.95)),
            "ess_quantile": np.minimum(*ends),
        }
        table = pd.DataFrame(statistics, table.index).join(table)
        found += _problems(table, "plugins" if "flipped" in stats else "draws")
        if "sigma" in groups["posterior"]:
            sigma = groups["posterior"]["sigma"][..., None]
            statistics = {"r_hat": r_hat(sigma), "ess_bulk": effective_size(sigma, "bulk")}
            found += _problems(pd.DataFrame(statistics, ["the noise level"]), "draws")
    return Diagnosis(
        table,
        float(stats["acceptance_rate"].mean()),
        int(stats.get("divergences", stats["diverging"]).sum()),
        int(np.sum(stats.get("crossings", 0))),
        tuple(dict.fromkeys(found)),
    )


def _problems(table: pd.DataFrame, option: str) -> list[str]:
    problems = []
    apart = table.index[~(table["r_hat"] <= _LARGEST_R_HAT)]
    if len(apart):
        problems.append(
            f"The chains have not converged: R-hat is above {_LARGEST_R_HAT} for "
            f"{listing(apart)}. Raise warmup and draws."
        )
    scarce = table.index[~(table.filter(like="ess_") >= _SMALLEST_SIZE).all(axis=1)]
    if len(scarce):
        problems.append(
            f"The effective sample size is under {_SMALLEST_SIZE} for {listing(scarce)}. "
            f"Raise {option}."
        )
    return problems
