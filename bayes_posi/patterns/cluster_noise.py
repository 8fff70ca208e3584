"""The groups of clusters within which the covariance of the noise may be estimated.

Clusters are tight by construction, so their own covariance is too small. That of all the rows is
right if there are no clusters, and far too large if there are clear ones.
"""

import numpy as np
from scipy import special
from scipy.cluster.hierarchy import linkage

from bayes_posi._support.arrays import Floats, Ints

_FALSE_ALARM = 1e-4


def clear_groups(X: Floats, labels: Ints) -> Ints:
    """Each row's group. Two clusters share one unless they are apart beyond doubt.

    That means by Hotelling's test, with a Bonferroni bound over every way to part their rows. So it
    holds whatever made the clusters. X is standardized, and its covariance is not singular.
    """
    (n, p), sizes = X.shape, np.bincount(labels)
    sums = (labels == np.arange(len(sizes))[:, None]) @ (X := X - X.mean(axis=0))
    sets = list(np.eye(len(sizes), dtype=bool))
    for first, second in linkage(sums / sizes[:, None], "ward")[:, :2].astype(int):
        sets.append(sets[first] | sets[second])
    groups, scatter, share = np.zeros(len(sizes), dtype=int), X.T @ X, 1.0
    while (freedom := n - groups.max() - 1 - p) > p:
        parts = [
            (s & (groups == g), ~s & (groups == g)) for s in sets for g in np.unique(groups[s])
        ]
        if not (parts := [pair for pair in parts if pair[1].any()]):
            break
        sides = np.array(parts)
        counts = sides @ sizes
        gaps = np.diff(sides @ sums / counts[..., None], axis=1)[:, 0]
        gaps *= np.sqrt(counts.prod(axis=1) / counts.sum(axis=1))[:, None]
        left = 1 - (gaps * np.linalg.solve(scatter, gaps.T).T).sum(axis=1)
        ways = -special.betaln(*(counts + 1.0).T)  # the choices of a size, and of the rows
        # A division that leaves no noise in some direction would make the covariance singular.
        bounds = np.where(
            left * share > 1e-12, ways + _log_beta_cdf(left, freedom / 2, p / 2), np.inf
        )
        if bounds[best := bounds.argmin()] > np.log(_FALSE_ALARM):
            break
        groups[sides[best, 0]] = groups.max() + 1
        scatter = scatter - np.outer(gaps[best], gaps[best])
        share = np.linalg.eigvalsh(scatter)[0] / n
    return groups[labels]


def _log_beta_cdf(x: Floats, a: float, b: float) -> Floats:
    """Where it underflows, the leading term of its series."""
    x = x.clip(1e-300, 1 - 1e-16)
    leading = a * np.log(x) + (b - 1) * np.log1p(-x) - np.log(a) - special.betaln(a, b)
    exact = special.betainc(a, b, x)
    return np.where(exact > 1e-300, np.log(np.maximum(exact, 1e-300)), leading)
