"""Min and Zhou's randomized estimator augmentation (their Algorithms 1 and 2)."""

import warnings

import numpy as np
import pandas as pd

from bayes_posi import checks
from bayes_posi.arrays import Floats
from bayes_posi.distributions.mean_sets import selected_set_boundary
from bayes_posi.errors import ConvergenceWarning
from bayes_posi.methods.verdict import Verdict, judge
from bayes_posi.results.result import Result
from bayes_posi.sampling.conditional import make_plan, sample_estimates
from bayes_posi.sampling.draws import pooled_quantiles
from bayes_posi.selection.selection import Selection, headline, require_selection

_COLUMNS = ["estimate", "lower", "upper", "p_value", "mcse_lower", "mcse_upper"]
_CAVEAT = (
    "This method's coverage rests on simulation, and can fall short for effects near the "
    "selection threshold."
)


def randomized(
    selection: Selection,
    *,
    alpha: float = 0.05,
    given: str = "active_set",
    sampler: str = "auto",
    mean_set: str = "selected",
    plugins: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """Intervals and joint sets for the selected coefficients, adjusted for the selection.

    Plug-in means are drawn from the boundary of a 1 - alpha/2 confidence set for the mean of y.
    For each, responses are drawn that lead the lasso to the same selection, and the intervals come
    from the pooled alpha/4 quantiles of their least-squares estimates. The intervals are short and
    always finite, but their coverage is not guaranteed.

    Args:
        selection: From `bayes_posi.lasso`.
        alpha: One minus the nominal coverage.
        given: Condition on the "active_set", or on its "signs" too.
        sampler: "auto" samples the estimate alone, and is fast. "mh" is the paper's Algorithm 3,
            which makes no approximation.
        mean_set: The confidence set for the mean: "selected", in the selected features' span.
        plugins: How many plug-in means to draw; by default 2,048 or so.
        draws: Draws for each plug-in mean, shared by two chains (so rounded up to even); default 8.
        warmup: Sweeps to discard. By default the run lengthens until the chains agree.
        seed: The same seed gives the same result.
        progress: Whether to show a bar on standard error during a long run.

    Warns:
        ConvergenceWarning: If the draws cannot be trusted.
    """
    selection = require_selection(selection)
    alpha = checks.error_rate(alpha)
    checks.choice("mean_set", mean_set, ("selected",))
    plan = make_plan(
        selection,
        alpha,
        given=given,
        sampler=sampler,
        plugins=plugins,
        draws=draws,
        warmup=warmup,
        seed=seed,
        progress=progress,
    )
    settings = {
        "lam": selection.lam,
        "lam_rule": selection.lam_rule,
        "sigma": selection.sigma,
        "sigma_source": selection.sigma_source,
        "sampler": plan.sampler,
        "mean_set": mean_set,
        "seed": plan.seed,
    }
    index = pd.Index(selection.selected, name="feature")
    table = pd.DataFrame(np.empty((0, len(_COLUMNS))), index[:0], _COLUMNS)
    found, verdict = None, Verdict([], [])
    if len(index):
        rng = np.random.default_rng(plan.seed)
        means = selected_set_boundary(selection, alpha, plan.plugins, rng)
        run = sample_estimates(selection, means, plan, rng)
        found = run.draws
        table = pd.DataFrame(
            _intervals(selection.estimate, found.estimates, alpha), index, _COLUMNS
        )
        verdict = judge(run, plan, table, alpha / 4)
        settings |= {
            "plugins": plan.plugins,
            "draws": found.accept_prob[0].size,
            "warmup": found.warmup,
            "thinning": found.thinning,
            "sign_weights": "exact" if run.weight_error is None else "expectation propagation",
        }
    for problem in verdict.problems:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    condition = "the active set" if given == "active_set" else "the active set and its signs"
    return Result(
        method="randomized",
        alpha=alpha,
        given=given,
        target="the coefficients of the mean of y, projected on the selected features",
        guarantee="simulation",
        converged=not verdict.problems,
        notes=(*verdict.problems, *selection.notes, *verdict.notes),
        settings=settings,
        _heading=(
            f"Randomized estimator augmentation: {100 * (1 - alpha):g}% intervals given "
            f"{condition}.\n{headline(selection)}"
        ),
        _caveat=_CAVEAT,
        _table=table,
        _standard_errors=selection.sigma * np.linalg.norm(selection._event.covariance_root, axis=1),
        _draws=found,
    )


def _intervals(estimate: Floats, draws: Floats, alpha: float) -> Floats:
    """Their (2.7), as the table's columns. The deviations' upper quantile sets the lower end."""
    quantiles, mcse = pooled_quantiles(draws, [1 - alpha / 4, alpha / 4])
    lower, upper = 2 * estimate - quantiles
    # An end touches 0 when its quantile is twice the estimate, and each end has a quarter of alpha.
    pooled = draws.reshape(len(draws), -1)
    above = np.count_nonzero(pooled >= 2 * estimate[:, None], axis=1)
    beyond = np.minimum(above, pooled.shape[1] - above)
    p_value = np.minimum(4 * (beyond + 1) / (pooled.shape[1] + 1), 1.0)
    return np.column_stack([estimate, lower, upper, p_value, *mcse])
