"""Where chains start: at the observed coefficients, or at a dispersed point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.sampling.orthants import Orthants

_PLAUSIBLE_SHARE = 1e-3
_PLAUSIBLE_LOG_ODDS = -5.0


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
