"""Intervals from one plug-in mean: the parametric bootstrap given the selection, and the oracle."""

from typing import Any

import numpy as np

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.core.selection import Selection, provenance_of, require_selection, statistic_of
from bayes_posi.methods.from_plug_ins import PlugInRun
from bayes_posi.models.selected_model import regression_of
from bayes_posi.results.assemble import Method, words_of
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
        mean: The coefficients of the selected features or, in a linear model, a mean of y. After
            `winners` or `from_estimates`, the true values of the rows, or of all the estimates. The
            true mean gives Min and Zhou's oracle. By default it is the centre of `mean_set`.
    """
    means, alpha, active = None, checks.error_rate(alpha), require_selection(selection).active_set
    if mean is not None:
        if np.ndim(mean) and np.shape(mean) != active.shape:
            mean = _from_whole_mean(selection, mean)
        means, mean_set = one_mean(selection, mean), None
    options = Options(alpha, given, sampler, mean_set, plugins, draws, warmup, seed, progress)
    run = PlugInRun(_METHOD, selection, options)
    if not selection.selected:
        return run.empty_result()
    means = means or centre_of(selection, mean_set, alpha)
    centre = run.problem.target.inverse @ means.centre
    sample = PlugInSample(run.draws(selection, means, Plan.for_one_mean), alpha, centre)
    return run.result(sample, run.table(sample))


def _from_whole_mean(selection: Selection, mean: Any) -> Floats:
    """The mean of y, or of all the estimates, as the sampler takes it.

    Summaries have no rows, and another family's statistic is just its selected coefficients.
    """
    statistic, words = statistic_of(selection), words_of(selection)
    design = regression_of(selection).design if statistic.factor is None else None
    if np.shape(mean) != statistic.value.shape or (design and design.summarized):
        raise InputError(
            f"mean must be the {words.quantity}s of the {len(selection.selected)} selected "
            f"{words.item}s, or {words.whole_mean}; got shape {np.shape(mean)}."
        )
    mean = checks.finite_array("mean", mean)
    return design.whitened(mean) if design else provenance_of(selection).model.target_at(mean)
