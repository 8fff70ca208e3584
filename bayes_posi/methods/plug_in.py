"""Intervals from one plug-in mean: the parametric bootstrap given the selection, and the oracle."""

from typing import Any

import numpy as np

from bayes_posi._support import checks, literature
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.core.selection import (
    Selection,
    require_selection,
)
from bayes_posi.methods.from_plug_ins import Recipe, plug_in_result
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.models.selected_model import SelectedModel, regression_of
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result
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
    means, alpha = None, checks.error_rate(alpha)
    if mean is not None:
        model = regression_of(selection)
        if np.ndim(mean) and np.shape(mean) != model.active.shape:
            _require_mean_of_y(model, np.shape(mean))
        if np.shape(mean) == model.design.y.shape:
            mean, alone = checks.finite_array("mean", mean), model.design.robust
            mean = model.target_at(mean) if alone else model.design.whitened(mean)
        means, mean_set = one_mean(selection, mean), None
    elif require_selection(selection).selected:
        means = centre_of(selection, mean_set, alpha)
    options = Options(alpha, given, sampler, mean_set, plugins, draws, warmup, seed, progress)
    recipe = Recipe(_METHOD, share=1, arrange=Plan.for_one_mean, means=means)
    return plug_in_result(selection, options, recipe)


def _require_mean_of_y(model: SelectedModel, shape: tuple[int, ...]) -> None:
    """Summaries have no rows, and another family's mean is easily taken for its predictor."""
    if model.design.summarized or not isinstance(model, LinearModel):
        raise InputError(
            "A mean of y needs a linear model and its rows. For this selection, mean must be the "
            f"coefficients of the {len(model.active)} selected features; got shape {shape}."
        )
