"""The noise of a simulated data set, and the clusters that share it."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError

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
