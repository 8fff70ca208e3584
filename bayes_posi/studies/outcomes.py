"""Binary, count and survival responses for a study."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.design.containers import refuse_too_large
from bayes_posi.families.by_name import FAMILIES
from bayes_posi.families.likelihood import Population
from bayes_posi.models.likelihood_model import LikelihoodModel


def population_of(
    family: str,
    predictor: Floats,
    rate: float | None,
    traits: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Population:
    """`options` are the selector's. Each row has one response, whatever its weight."""
    kind, n = FAMILIES[family], len(predictor)
    weights, offset = (
        np.full(n, usual) if options.get(name) is None else checks.vector(name, options[name], n)
        for name, usual in (("sample_weight", 1.0), ("offset", 0.0))
    )
    fixed_level = kind.has_intercept and not options.get("intercept", True)
    rate = rate or (None if fixed_level else kind.usual_rate)
    return kind.population(predictor, weights, offset, rate, **traits)


def fields_like(model: LikelihoodModel, fields: dict[str, Any]) -> dict[str, Any]:
    """A scenario's `fields`, for responses with as many events and ties, and as much spread."""
    likelihood, design = model.regression.likelihood, model.design
    options, X = dict(fields["options"]), fields["design"]
    if likelihood.offset.any():
        options["offset"] = likelihood.offset
    if design.row_weights and not design.robust and not (likelihood.weights % 1).any():
        refuse_too_large("X, with its rows repeated,", int(likelihood.total_weight), X.shape[1])
        rows = np.repeat(np.arange(len(X)), options.pop("sample_weight").astype(int))
        X = X[rows]
        options |= {"offset": likelihood.offset[rows]} if "offset" in options else {}
    fitted = model.fitted
    with suppress(InputError):  # after one step there may be no maximum
        fitted = model.maximum("").coef
    return fields | {
        "design": X,
        "family": options.pop("family"),
        "event_rate": likelihood.rate if design.intercept == likelihood.has_intercept else None,
        "outcome": likelihood.traits(model.columns @ fitted, len(fitted)),
        "options": options,
    }
