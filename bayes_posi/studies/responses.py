"""The responses of a simulated data set: their noise, its clusters, and their family."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.containers import refuse_too_large
from bayes_posi.families.by_name import FAMILIES
from bayes_posi.families.likelihood import Population
from bayes_posi.models.likelihood_model import LikelihoodModel

NOISES = ("normal", "t", "skewed", "unequal")

_WITHIN_CLUSTERS = 0.5  # the correlation


def checked_noise(noise: Any, n: int) -> Any:
    return (
        checks.choice("noise", noise, NOISES)
        if np.ndim(noise) == 0
        else checks.vector("noise", noise, n)
    )


def cluster_codes(clusters: Any, n: int) -> Ints:
    """From a number of clusters, which are then about equal, or a label for each row."""
    if np.ndim(clusters) == 0:
        return np.arange(n) * min(checks.count("clusters", clusters, 2), n) // n
    if np.shape(clusters) != (n,) or (codes := pd.factorize(np.asarray(clusters))[0]).min() < 0:
        raise InputError(f"clusters must be a number, or a label for each of the {n} rows.")
    return codes


def shared(values: Floats, codes: Ints | None, rng: np.random.Generator) -> Floats:
    """Rows of independent entries of variance 1, made alike within each cluster."""
    if codes is None:
        return values
    common = rng.standard_normal((codes.max() + 1, *values.shape[1:]))[codes]
    return np.sqrt(1 - _WITHIN_CLUSTERS) * values + np.sqrt(_WITHIN_CLUSTERS) * common


def draw_noise(noise: Any, driver: Floats, codes: Ints | None, rng: np.random.Generator) -> Floats:
    """Of variance 1 on average. If the variances are "unequal", they follow the column `driver`."""
    n = len(driver)
    if isinstance(noise, np.ndarray):
        return noise * rng.standard_normal(n)[np.arange(n) if codes is None else codes]
    if noise == "t":
        return shared(rng.standard_t(5, n) * np.sqrt(3 / 5), codes, rng)
    if noise == "skewed":
        return shared(rng.standard_exponential(n) - 1, codes, rng)
    values = shared(rng.standard_normal(n), codes, rng)
    if noise == "unequal" and driver.std():
        values *= np.sqrt(0.2 + 0.8 * (driver - driver.mean()) ** 2 / driver.var())
    return values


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
