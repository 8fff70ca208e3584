"""Clusters of rows, and the differences between their means."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited, Work, cite
from bayes_posi.conditionings.row_by_row import Part
from bayes_posi.core.holdback import noise_for
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.frames import Data
from bayes_posi.estimates.given import checked_covariance
from bayes_posi.patterns.cluster_noise import clear_groups
from bayes_posi.patterns.kmeans import KMeans
from bayes_posi.patterns.linkage import LINKAGES, Hierarchy
from bayes_posi.patterns.selection import (
    Pattern,
    about_means,
    coarse,
    heavy_tails,
    numeric_table,
    require_few,
    row_by_row_selection,
    standardized,
)
from bayes_posi.reports.plain_words import listed

_GAO_2022 = Work(
    "Gao et al., 2022",
    "Gao, L. L., Bien, J. and Witten, D. (2022). Selective inference for hierarchical clustering. "
    "Journal of the American Statistical Association 119, 332-342.",
)
_CHEN_2023 = Work(
    "Chen and Witten, 2023",
    "Chen, Y. T. and Witten, D. M. (2023). Selective inference for k-means clustering. Journal of "
    "Machine Learning Research 24(152), 1-41.",
)
_TITLES = {
    "ward": "Ward's linkage",
    "average": "average linkage",
    "average_squared": "average linkage on squared distances",
    "single": "single linkage",
    "kmeans": "k-means",
}
_MOST_LINKED, _MOST_FOR_KMEANS = 10_000, 200_000
_UNLIKE_SCALES = 10
_ESTIMATED: dict[str, Any] = {
    "noise_title": "covariance estimated",
    "noise_credit": Cited(
        "We estimated the covariance about the overall mean, but gave their own means to any "
        "clusters that a test over all partitions of the rows set apart."
    ),
    "approximations": ("the covariance was estimated",),
}
_KNOWN: dict[str, Any] = {
    "noise_title": "covariance taken as known",
    "noise_credit": Cited("We took the covariance as known."),
}
_CAPTION = "The rows in their clusters, on the two directions along which they vary most."


def clustering(
    X: Any,
    k: int,
    *,
    method: str = "ward",
    sigma: float | None = None,
    cov: Any = None,
    init: Any = None,
    missing: str = "error",
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """k clusters of the rows, ready for `polyhedral` to say which of them really differ.

    The row "0-1:height" is the mean height in cluster 0 less that in cluster 1. A result's
    `group_test("0-1")` tests the pair on all the features at once. `labels` has the clusters, as
    scikit-learn numbers them.

    Args:
        X: Measurements, one row an observation. Distances are Euclidean, in the units given.
        k: The number of clusters, chosen without looking at them.
        method: The linkage "ward", "average" or "single" of `AgglomerativeClustering`;
            "average_squared", which averages squared distances, as R's clusterpval does; or
            "kmeans", which is `KMeans(k, random_state=seed, tol=0)`.
        sigma: The standard deviation of the noise, if it is independent and alike in all features.
        cov: Or the covariance of a row's noise. By default it is estimated, as if only the
            clusters that are beyond doubt were real.
        init: For "kmeans", the positions of the k rows at which to start, chosen without X.
        missing: "drop" leaves out the rows with missing values.
        holdback: As for `lasso`, with its `seed`.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_iris
        >>> clusters = bp.clustering(load_iris(as_frame=True).data, 2)
        >>> bp.polyhedral(clusters).group_test("0-1").p_value < 0.001
        True
    """
    method, k = checks.choice("method", method, _TITLES), checks.count("k", k, 2)
    data, _ = numeric_table(X, missing)
    (n, p), pairs = data.X.shape, k * (k - 1) // 2
    if k >= n or k > len(np.unique(data.X, axis=0)):
        raise InputError(f"k={k} is too many clusters for the different rows of X. Lower it.")
    if n > (most := _MOST_LINKED if method in LINKAGES else _MOST_FOR_KMEANS):
        raise InputError(
            f"X has {n:,} rows, and {_TITLES[method]} takes up to {most:,}. Use a random sample of "
            f"them{', or method=kmeans' * (method in LINKAGES)}."
        )
    require_few(pairs * p, "difference")
    cluster = partial(_clusters, k=k, method=method, init=init, seed=checks.count("seed", seed, 0))
    real_clusters = cluster(data.X)
    root, noise_level = _noise(data, real_clusters, sigma, cov)
    seen, added = noise_for(data.X, lambda z: noise_level[0] * z @ root.T, holdback, seed)
    found = cluster(seen) if added.share else real_clusters
    sizes, parts, groups, means = np.bincount(found.labels), [], {}, []
    for a, b in combinations(range(k), 2):
        weights = (np.eye(k)[a] - np.eye(k)[b]) / sizes
        variance = weights**2 @ sizes
        parts.append(Part(root * variance**0.5, partial(found.line, weights / variance)))
        groups[f"{a}-{b}"] = [f"{a}-{b}:{name}" for name in data.names]
        means.append(weights)
    members = found.labels == np.arange(k)[:, None]
    real, noisy = ((means @ (members @ (v - v.mean(axis=0)))).ravel() for v in (data.X, seen))
    model = Pattern(
        names=[name for names in groups.values() for name in names],
        active=np.arange(pairs * p),
        noun="difference",
        meaning="the differences between the true means of the rows in two clusters",
        labels=found.labels,
        caption=_CAPTION,
        picture=("cluster_plot", seen, found.labels, data.names),
        credit=Cited("independent normal rows with one covariance"),
        tally=f"{k} clusters of {listed(f'{size:,}' for size in sizes)} rows",
        rows=n,
    )
    title, estimated = _TITLES[method], sigma is None and cov is None
    source = _GAO_2022 if method in LINKAGES else _CHEN_2023
    noise = {} if sigma is not None else _ESTIMATED if estimated else _KNOWN
    provenance = Provenance(
        Selector("clustering", title[0].upper() + title[1:], cite(title, source)),
        model,
        **noise,
        facts={"clustering": method, "sizes": sizes.tolist(), "groups": groups},
    )
    notes = [*data.notes, *_notes(data, found.labels)]
    return row_by_row_selection(provenance, parts, (real, noisy), added, noise_level, None, notes)


def _clusters(X: Floats, k: int, method: str, init: Any, seed: int) -> Hierarchy | KMeans:
    X = X - X.mean(axis=0)
    if method in LINKAGES:
        if init is not None:
            raise InputError('init is for method="kmeans". Leave it out.')
        return Hierarchy(X, k, method)
    if init is not None:
        rows = np.asarray(init)
        if (
            rows.dtype.kind not in "iu"
            or rows.shape != (k,)
            or not np.isin(rows, range(len(X))).all()
        ):
            raise InputError(f"init must be {k} positions of rows, from 0 to {len(X) - 1}.")
        init = rows.copy()
    return KMeans(X, k, seed % 2**32, init)


def _noise(
    data: Data, found: Hierarchy | KMeans, sigma: Any, cov: Any
) -> tuple[Floats, tuple[float, str]]:
    """An upper triangular root of a row's covariance over sigma; and sigma, with its source."""
    if sigma is not None:
        if cov is not None:
            raise InputError("Give sigma or cov, and not both.")
        return np.eye(len(data.names)), (checks.positive("sigma", sigma), "given")
    if cov is not None:
        names = list(data.names)
        unnamed = names == [f"x{j}" for j in range(len(names))]
        index = pd.RangeIndex(len(names)) if unnamed else pd.Index(names)
        factor = checked_covariance(cov, index, names, "feature")[1]
        return linalg.rq(factor @ np.eye(len(data.names)))[0], (1.0, "given")
    (n, p), scores = data.X.shape, standardized(data)
    if n <= p + 1 or np.abs(np.diag(np.linalg.qr(scores, "r"))).min() < 1e-6 * n**0.5:
        raise InputError(
            f"The covariance cannot be estimated: there are {n:,} rows for {p:,} features, or one "
            "feature is a combination of others. Keep fewer features, or pass sigma or cov."
        )
    residuals = about_means(data.X, groups := clear_groups(scores, found.labels))
    root = linalg.rq(residuals.T / (n - groups.max() - 1) ** 0.5, mode="economic")[0]
    return root, (1.0, "given")


def _notes(data: Data, labels: Ints) -> list[str]:
    spreads, notes = data.X.std(axis=0), []
    if spreads.max() > _UNLIKE_SCALES * spreads.min() > 0:
        notes.append(
            f"{data.names[spreads.argmax()]!r} varies {spreads.max() / spreads.min():,.0f} times "
            f"as much as {data.names[spreads.argmin()]!r}, so it rules the distances. If the "
            "features should count alike, divide each by its standard deviation first."
        )
    if heavy := heavy_tails(about_means(data.X, labels), data.names):
        notes.append(
            f"Within the clusters, {checks.listing(heavy, 5)} has outliers or heavy tails. Those "
            "can pass for clusters, so the p-values may be too small. Try a logarithm first."
        )
    if few := coarse(data.X, data.names):
        notes.append(
            f"{checks.listing(few, 5)} takes only a few values. Those are clusters in themselves, "
            "and the test will find them so. If that is not your question, leave it out."
        )
    if np.bincount(labels).min() == 1:
        notes.append("A cluster has one row, so its tests ask only whether that row is an outlier.")
    return notes
