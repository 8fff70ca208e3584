"""Intervals from one plug-in mean: the parametric bootstrap given the selection, and the oracle."""

from typing import Any

import numpy as np

from bayes_posi._support import checks, literature
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.core.selection import Selection, provenance_of, require_selection
from bayes_posi.methods.from_plug_ins import PlugInRun
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result
from bayes_posi.results.samples import PlugInSample
from bayes_posi.sampling.plan import Options, Plan
from bayes_posi.sampling.plug_ins import centre_of, one_mean

_METHOD = Method(
    "plug_in",
    "One plug-in mean",
    cite("estimator augmentation at one plug-in mean", literature.MIN_ZHOU_2024),
    "simulation",
    "These intervals keep their level only if the plug-in mean is the true one. With an estimated "
    "mean they cover too seldom.",
)


def plug_in(
    selection: Selection,
    mean: Any = None,
    *,
    alpha: float = 0.05,
    given: str = "active_set",
    sampler: str = "auto",
    mean_set: Any = "selected",
    plugins: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """Intervals from the alpha/2 quantiles of the estimate's error under a single mean of y.

    The other arguments are those of `randomized`. The one mean gets `plugins` times `draws` draws.

    Args:
        mean: The coefficients of the selected features or, in a linear model, a mean of y. The true
            mean gives Min and Zhou's oracle. By default it is the centre of `mean_set`.
    """
    means, alpha, active = None, checks.error_rate(alpha), require_selection(selection).active_set
    if mean is not None:
        if np.ndim(mean) and np.shape(mean) != active.shape:
            mean = _from_mean_of_y(selection, mean)
        means, mean_set = one_mean(selection, mean), None
    options = Options(alpha, given, sampler, mean_set, plugins, draws, warmup, seed, progress)
    run = PlugInRun(_METHOD, selection, options)
    if not selection.selected:
        return run.empty_result()
    means = means or centre_of(selection, mean_set, alpha)
    centre = run.problem.target.inverse @ means.centre
    sample = PlugInSample(run.draws(selection, means, Plan.for_one_mean), alpha, centre)
    return run.result(sample, run.table(sample))


def _from_mean_of_y(selection: Selection, mean: Any) -> Any:
    """Summaries have no rows, and another family's mean is easily taken for its predictor."""
    model = provenance_of(selection).model
    if not isinstance(model, LinearModel) or model.design.summarized:
        raise InputError(
            "A mean of y needs a linear model and its rows. For this selection, mean must be the "
            f"coefficients of the {len(model.active)} selected features; got shape "
            f"{np.shape(mean)}."
        )
    if np.shape(mean) != model.design.y.shape:
        return mean  # `one_mean` says what is wrong with it
    mean = checks.finite_array("mean", mean)
    return model.target_at(mean) if model.design.robust else model.design.whitened(mean)
