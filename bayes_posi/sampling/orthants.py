"""The selected coefficients in the coordinates of the Gibbs sampler, and where chains start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.polyhedra import Orthant
from bayes_posi.core.problem import Problem

_PLAUSIBLE_SHARE = 1e-3
_PLAUSIBLE_LOG_ODDS = -5.0


class Orthants:
    """Coordinates with unit conditional variances, positive signs, and the weakest features first.

    Attributes:
        order: The selected feature at each position. Unpenalized ones come last.
        signed: How many features are penalized.
        noise_root: Maps standard normal noise to the estimate's deviation from its mean.
        shrinkage: The estimate is `coef + shrinkage @ signs + offset`.
    """

    def __init__(self, problem: Problem, orthant: Orthant, penalties: Floats | None = None) -> None:
        """A lasso's `penalties` say how the orthant moves when a sign flips."""
        target, sigma = problem.target, problem.statistic.sigma
        coef = problem.estimate - orthant.corner
        units = orthant.signs * sigma / linalg.norm(target.triangle, axis=0)
        self.order = order = np.lexsort((np.abs(coef) / problem.standard_errors, ~target.contested))
        self.restore = np.argsort(order)
        self.size = len(order)
        self.signed = int(target.contested.sum())
        self.observed = (coef / units)[order]
        self.columns = (target.triangle * units)[:, order] / sigma
        self.noise_root = (problem.root / units[:, None])[order]
        # While the signs are held, any positive thresholds serve: the offset makes up the rest.
        thresholds = target.contested if penalties is None else penalties * np.abs(units) / sigma**2
        self.thresholds = 1.0 * thresholds[order]
        self.shrinkage = self.noise_root @ self.noise_root.T * self.thresholds
        offset = (orthant.corner / units)[order] - self.shrinkage.sum(axis=1)
        self.offset = offset[:, None] * (penalties is None)
        self._sigma = sigma
        self._units = units[order]

    def centres(self, means: Floats) -> Floats:
        """The coefficients of plug-in means, one a column, from rows of their coordinates."""
        return self.noise_root @ means.T / self._sigma - self.offset

    def original(self, values: Floats) -> Floats:
        """Columns of coefficients in the user's units and order."""
        return (self._units[:, None] * values)[self.restore]

    def sign_terms(self) -> tuple[Floats, Floats]:
        """The terms of the normal log density that hold only the flips: single, then pair."""
        gram = (self.thresholds[:, None] * self.shrinkage)[: self.signed, : self.signed]
        pair = -4 * (gram - np.diag(np.diag(gram)))
        return -0.5 * pair.sum(axis=1), pair

    def rough_log_odds(self, flips: Bools, centres: Floats) -> Floats:
        """A guess at the log normal mass of a pattern's orthant, less the observed pattern's.

        `flips` runs over (..., feature, centre) and may broadcast along its last axis.
        """
        shrinkage = self.shrinkage[: self.signed, : self.signed]
        scales = linalg.norm(self.noise_root[: self.signed], axis=1)[:, None]

        def log_mass(signs: Floats) -> Floats:
            outside = (shrinkage @ signs - centres[: self.signed]) * (signs / scales)
            # Near log Phi(-outside), and far cheaper; the constraints are taken as independent.
            return -0.42 * (np.maximum(outside + 1.2, 0.0) ** 2).sum(axis=-2)

        return log_mass(1.0 - 2 * flips) - log_mass(np.ones((self.signed, 1)))


class PlausibleFlips(NamedTuple):
    """The flips that a start may make.

    A start that flipped at will would often land in a pattern of no probability and no easy way
    out, and the chain would then spoil the tails that the intervals are read from.
    """

    features: Bools
    log_weights: Callable[[Bools], Floats]


def plausible_flips(
    orthants: Orthants,
    centres: Floats,
    log_weights: Callable[[Bools], Floats] = lambda flips: np.zeros(len(flips)),
    groups: Bools | None = None,
) -> PlausibleFlips:
    singles = np.eye(orthants.signed, dtype=bool)
    log_odds = [orthants.rough_log_odds(single[:, None], centres) for single in singles]
    shares = np.exp(np.minimum(log_odds + log_weights(singles)[:, None], 0.0)).mean(axis=1)
    features = shares > _PLAUSIBLE_SHARE
    if groups is not None:
        features |= groups.any(axis=0)
    return PlausibleFlips(features, log_weights)


def starting_points(
    orthants: Orthants,
    centres: Floats,
    dispersed: Bools,
    plausible: PlausibleFlips | None,
    rng: np.random.Generator,
) -> Floats:
    """Columns of coefficients. A dispersed one follows a draw that ignores the selection."""
    signed = orthants.signed
    centres = centres[:, dispersed]
    unselected = centres + orthants.noise_root @ rng.standard_normal(centres.shape)
    signs = np.ones_like(centres)
    if plausible is not None:
        flips = unselected[:signed] < 0
        log_odds = orthants.rough_log_odds(flips, centres) + plausible.log_weights(flips.T)
        flips &= plausible.features[:, None] | (log_odds > _PLAUSIBLE_LOG_ODDS)
        signs[:signed] -= 2 * flips
    coef = unselected - orthants.shrinkage @ signs
    coef[:signed] = (signs * np.maximum(signs * coef, 0.1))[:signed]
    points = np.repeat(orthants.observed[:, None], len(dispersed), axis=1)
    points[:, dispersed] = coef
    return points
