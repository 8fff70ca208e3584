"""Draws of a length, or a unit vector, under a normal weight. Chains run along the last axis."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayes_posi._support.arrays import Floats


def norms(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))


def positive_normal(mean: Floats, rng: np.random.Generator) -> Floats:
    """Normals of variance 1, given that they are positive."""
    draws = mean - ndtri_exp(log_ndtr(mean) - rng.standard_exponential(len(mean)))
    return np.maximum(draws, 1e-12)


def von_mises_fisher(natural: Floats, rng: np.random.Generator) -> Floats:
    """Unit vectors u with density proportional to exp(natural'u), by Wood's (1994) rejection."""
    concentration, freedom = norms(natural).clip(1e-100), len(natural) - 1
    axis = natural / concentration
    spread = freedom / (2 * concentration + np.hypot(2 * concentration, freedom))
    # All is written in 1 - cosine, which keeps its digits when the law is concentrated.
    peak, drops, waiting = 2 * spread / (1 + spread), np.empty(len(spread)), np.arange(len(spread))
    while len(waiting):
        shares = rng.beta(freedom / 2, freedom / 2, len(waiting))
        b, top = spread[waiting], peak[waiting]
        drops[waiting] = drop = 2 * b * shares / (1 - (1 - b) * shares)
        height = concentration[waiting] * (top - drop)
        height += freedom * np.log((top + drop * (1 - top)) / (top * (2 - top)))
        waiting = waiting[height < -rng.standard_exponential(len(waiting))]
    across = rng.standard_normal(natural.shape)
    across -= axis * np.einsum("ij,ij->j", axis, across)
    found = (1 - drops) * axis + np.sqrt(np.abs(drops * (2 - drops))) / norms(across) * across
    return found / norms(found)


class Bingham:
    """A factor exp(-u'Au / 2) on the sphere, made linear in u by an auxiliary normal.

    There it is proportional to exp(u'Bu / 2), for B = (A's largest eigenvalue) I - A. That is the
    mean of exp(w'u) over w ~ N(0, B). So given u, w is N(Bu, B); and given w, the factor is
    exp(w'u).
    """

    def __init__(self, matrix: Floats) -> None:
        values, vectors = np.linalg.eigh(matrix)
        gaps = values[-1] - values
        uneven = gaps > 1e-12 * np.abs(values).max()
        self._root = vectors[:, uneven] * np.sqrt(gaps[uneven])

    def draw_auxiliary(
        self, directions: Floats, weight: Floats, rng: np.random.Generator
    ) -> Floats:
        """A draw of w, when A is multiplied by the square of `weight`."""
        noise = rng.standard_normal((self._root.shape[1], directions.shape[1]))
        return self._root @ (weight * (weight * (self._root.T @ directions) + noise))
