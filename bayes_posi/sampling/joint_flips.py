"""Which groups of signs the default sampler tries to flip at once."""

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.distributions.sign_weights import SignWeights
from bayes_posi.kernels.flip_groups import flip_groups
from bayes_posi.sampling.orthants import Orthants

MOST_GROUPS = 24
_NEGLIGIBLE_SHARE = 2e-4


def useful_groups(orthants: Orthants, weights: SignWeights, centres: Floats) -> Bools:
    """The groups that matter, and that single flips reach only through a less likely pattern.

    The choice rests on rough odds. It affects how fast the chains mix, never their law.
    """

    def normal_log_odds(flips: Bools) -> Floats:
        return orthants.rough_log_odds(flips[..., None], centres)

    def share(log_odds: Floats) -> Floats:
        return np.exp(np.minimum(log_odds, 0.0))

    groups = flip_groups(orthants.sign_terms()[1] + weights.pair)
    hope = share(normal_log_odds(groups) + np.maximum(weights.predict(groups), 0)[:, None])
    groups = groups[_best(hope.mean(axis=1), 2 * MOST_GROUPS)]
    weights.compute(groups)
    weights.refit()

    need = np.zeros(len(groups))
    for g, group in enumerate(groups):
        one_short = group & ~np.eye(len(group), dtype=bool)[group]
        patterns = np.vstack([group, one_short])
        log_odds = normal_log_odds(patterns) + weights.predict(patterns)[:, None]
        need[g] = np.mean(share(log_odds[0]) * (log_odds[0] > log_odds[1:].max(axis=0) + 0.5))
    return groups[_best(need, MOST_GROUPS)]


def _best(shares: Floats, most: int) -> np.ndarray:
    order = np.argsort(-shares, kind="stable")[:most]
    return order[shares[order] > _NEGLIGIBLE_SHARE]
