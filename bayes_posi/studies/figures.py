"""A study's figures, each with a standard error that treats the data set as the unit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd


class Figure(NamedTuple):
    value: float
    se: float
    data_sets: int


def pooled_mean(values: pd.Series, units: pd.Series) -> Figure:
    """The mean over all rows. It is a ratio of sums over units, whose error is by linearization."""
    mean = values.astype(float).mean()
    residuals = (values.astype(float) - mean).groupby(units).sum()
    count = len(residuals)
    variance = (residuals**2).sum() * count / (count - 1) if count > 1 else np.inf
    return Figure(mean, np.sqrt(variance) / len(values), count)


def pooled_median(values: pd.Series, units: pd.Series) -> Figure:
    """Woodruff's error: that of the share below the median, mapped through the quantiles."""

    def quantile(level: float) -> float:
        return float(np.quantile(values, np.clip(level, 0, 1), method="inverted_cdf"))

    _, se, count = pooled_mean(values <= quantile(0.5), units)
    low, high = quantile(0.5 - 2 * se), quantile(0.5 + 2 * se)
    return Figure(quantile(0.5), (high - low) / 4 if np.isfinite(high + se) else np.inf, count)


def figures(
    runs: pd.DataFrame, intervals: pd.DataFrame, regions: pd.DataFrame
) -> Iterator[tuple[str, Figure]]:
    """The figures of one method in one cell. One with no rows behind it is left out."""
    length, true = intervals["upper"] - intervals["lower"], intervals["true"]
    finite, sound = np.isfinite(length), runs[~runs["failed"]]
    any_null = (intervals["target"] == 0).any()
    rejects = (intervals["lower"] > 0) | (intervals["upper"] < 0)
    for name, values in {
        "coverage": intervals["covered"],
        "coverage_true": intervals["covered"][true],
        "coverage_false": intervals["covered"][~true],
        "power": rejects[true],
        "mean_length": length[finite],
        "median_length": length,
        "infinite": ~finite,
    }.items():
        if len(values):
            average = pooled_median if name.startswith("median") else pooled_mean
            yield name, average(values, intervals["replication"])
    for (scope, shape), found in regions.groupby(["scope", "shape"], sort=False):
        bounded = found[np.isfinite(found["volume"])]
        for name, values in {
            "coverage": found["covered"],
            "power": found["rejects"][found["true"]],
            "diameter": bounded["diameter"],
            "volume": bounded["volume"],
        }.items():
            if len(values):
                means = values.astype(float).groupby(found["replication"]).mean()
                yield f"{scope}_{shape}_{name}", pooled_mean(means, means.index.to_series())
    wrong = intervals["replication"][rejects & (intervals["target"] == 0)]
    for name, values in {
        # A projection's coefficient is hardly ever exactly 0, so this is about the full model.
        "familywise_error": sound["replication"].isin(wrong)[: None if any_null else 0],
        "selected": sound["selected"],
        "unconverged": ~sound["converged"],
        "failed": runs["failed"],
    }.items():
        if len(values):
            yield name, pooled_mean(values, runs["replication"])
