"""Signs that the weights, the offset or the rows of a likelihood model were misunderstood."""

import re
from dataclasses import replace

import numpy as np

from bayes_posi.design.repeats import repeat_notes, robust_advice
from bayes_posi.design.response_kinds import is_whole
from bayes_posi.design.weights import are_counts
from bayes_posi.models.likelihood_model import LikelihoodModel
from bayes_posi.solvers.maximum_likelihood import NoMaximum, maximize

_LOGGED = re.compile(r"(?<![a-z])(log|ln)", re.IGNORECASE)
_CLEAR_GAIN = 3.0  # in log-likelihood; a wrong model gains this much in under 1% of data sets


def input_notes(model: LikelihoodModel) -> list[str]:
    design, likelihood = model.design, model.regression.likelihood
    notes = [*_weight_notes(model), *_offset_notes(model), *repeat_notes(design)]
    return notes + likelihood.layout_notes(design)


def _weight_notes(model: LikelihoodModel) -> list[str]:
    """Whole numbers may be frequencies or sampling weights, and nothing in them says which."""
    design, likelihood = model.design, model.regression.likelihood
    if design.clusters or not are_counts(likelihood.weights):
        return []
    rows, total = f"{len(likelihood.y):,} rows", f"{likelihood.total_weight:,.0f} observations"
    if likelihood.counted:
        return [
            f"The weights were read as counts of identical rows, so these {rows} stand for {total}."
            " If they are survey or sampling weights, the intervals are far too short, and noise "
            f"gets selected. {robust_advice(design)[:-1]} in that case."
        ]
    return [
        f"With robust errors the weights were read as sampling weights, so each of the {rows} is "
        f"one observation. If they count identical rows, {total} in all, the intervals are too "
        'long and too little is selected. In that case, leave out errors="robust" (--errors '
        "robust), or repeat each row as often as its weight says."
    ]


def _offset_notes(model: LikelihoodModel) -> list[str]:
    """An offset is taken for an exposure if its logarithm fits better."""
    likelihood, given = model.regression.likelihood, model.design.beside.get("offset")
    offset, fit = likelihood.offset, model.refit
    if (
        fit is None
        or offset.min() < 0
        or not np.ptp(offset)
        or likelihood.observed[offset == 0].any()
    ):
        return []
    if _LOGGED.search(str(getattr(given, "name", ""))) or is_whole(np.exp(offset.clip(max=20))):
        return []
    logged = replace(likelihood, offset=np.log(np.maximum(offset, 1e-6 * offset.max())))
    start = fit.coef.copy()
    start[: model.regression.lead] += logged.null_intercept - likelihood.null_intercept
    try:
        other = maximize(model.columns, logged, start)
    except NoMaximum:
        return []
    unit = 1.0 if likelihood.counted else model.design.mean_weight
    spread = max(logged.deviance(other.eta) / likelihood.total_weight, 1.0)
    gain = (fit.expansion.loss - other.expansion.loss) / (unit * spread)
    # A logarithm has endless decimals, so round values need only not fit clearly worse.
    if gain < (-_CLEAR_GAIN if is_whole(100 * offset) else _CLEAR_GAIN):
        return []
    return [
        f"The offset runs from {offset.min():.4g} to {offset.max():.4g}, and looks like an "
        "exposure, such as years of follow-up, and not its logarithm. It is added to the linear "
        "predictor as it is, so features that go with the exposure get false effects. Pass "
        "offset=np.log(exposure), or a column of logarithms as --offset."
    ]
