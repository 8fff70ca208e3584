"""The orthants of a lasso's active set: every sign pattern, or else the likeliest ones."""

from dataclasses import replace

import jax
import numpy as np
from jax import Array, lax
from scipy.special import logsumexp

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.polyhedra import Orthant
from bayes_posi.core.problem import Problem
from bayes_posi.distributions.orthant_mixture import Flips, OrthantMixture, observed_orthant
from bayes_posi.models.lasso_conditions import LassoConditions
from bayes_posi.models.sign_weights import IMPOSSIBLE, SignWeights, all_patterns

MOST_PATTERNS = 1024

_ONE_BY_ONE = 6  # so few signs are cheap enough to compute each orthant for itself
_PROBES = 32


class SignPatterns:
    """Makes mixtures over the sign patterns of a lasso with some contested coefficient."""

    def __init__(self, problem: Problem, orthant: Orthant, lasso: LassoConditions) -> None:
        self._estimate, self._observed = problem.estimate, observed_orthant(problem, orthant)
        rows = self._observed.rows
        self._weights = SignWeights.of(lasso, orthant.signs, problem.statistic.sigma, rows)
        self._shifts = 2 * lasso.penalties[rows] / problem.statistic.sigma**2
        self._complete = 2 ** len(rows) <= MOST_PATTERNS

    def around(self, means: Floats | None) -> OrthantMixture:
        """A mixture of the patterns that matter at these coefficients, or at plausible ones."""
        if self._complete:
            return self._mixture(all_patterns(len(self._shifts)))
        terms = self._terms(self._plausible() if means is None else means)
        self._weights.compute(self._likeliest(terms)[0][: MOST_PATTERNS // 4])
        self._weights.refit()
        return self._mixture(self._likeliest(terms)[0][:MOST_PATTERNS])

    def missed(self, mixture: OrthantMixture, means: Floats) -> float:
        """The mean share of P(selection) that lies in patterns which `mixture` leaves out."""
        if self._complete:
            return 0.0
        listed = {row.tobytes() for row in mixture.signs != mixture.signs[0]}
        patterns, shares = self._likeliest(self._terms(means))
        return float(shares[[row.tobytes() not in listed for row in patterns]].sum())

    def _mixture(self, flips: Bools) -> OrthantMixture:
        observed, log_weights = self._observed, self._weights.compute(flips)
        few = flips.shape[1] <= _ONE_BY_ONE
        if few:
            possible = log_weights > IMPOSSIBLE
            flips, log_weights = flips[possible], log_weights[possible]
        root = observed.root[observed.rows]
        return replace(
            observed,
            signs=observed.signs * (1 - 2 * flips),
            corners=observed.corners - (flips * self._shifts * observed.signs) @ root @ root.T,
            log_weights=np.where(log_weights > IMPOSSIBLE, log_weights, -np.inf),
            shifts=None if few else self._shifts,
        )

    def _plausible(self) -> Floats:
        """Coefficients about the estimate, with each weak coefficient drawn back towards 0."""
        observed, rng = self._observed, np.random.default_rng(0)  # a constant of the method
        root, signs = observed.root[observed.rows], observed.signs[0]
        depths = (self._estimate[observed.rows] - observed.corners[0]) / np.linalg.norm(
            root, axis=1
        )
        back = rng.uniform(size=(_PROBES, len(root))) * self._shifts * signs / (1 + depths**2)
        noise = rng.standard_normal((_PROBES, len(self._estimate)))
        return self._estimate + (noise - back @ root) @ observed.root.T

    def _terms(self, means: Floats) -> Flips:
        probes = means[np.linspace(0, len(means) - 1, _PROBES).astype(int)]
        with jax.ensure_compile_time_eval():
            return jax.device_get(_flip_terms(replace(self._observed, shifts=self._shifts), probes))

    def _likeliest(self, terms: Flips) -> tuple[Bools, Floats]:
        """Patterns, the observed one first, and their mean shares of P(selection)."""
        single, pair = terms.single + self._weights.single, terms.pair + self._weights.pair / 2
        shares = {bytes(single.shape[1]): 0.0}
        for each in zip(single, pair, strict=True):
            for pattern, share in zip(*_beam_search(*map(np.asarray, each)), strict=True):
                shares[pattern.tobytes()] = shares.get(pattern.tobytes(), 0.0) + share / _PROBES
        patterns = np.frombuffer(b"".join(shares), dtype=bool).reshape(len(shares), -1)
        values = np.fromiter(shares.values(), dtype=float)
        order = np.r_[0, 1 + np.argsort(-values[1:])]
        return patterns[order], values[order]


@jax.jit
def _flip_terms(mixture: OrthantMixture, means: Array) -> Flips:
    return lax.map(lambda mean: mixture.flips(mean, 1.0)[1], means)


def _beam_search(single: Floats, pair: Floats) -> tuple[Bools, Floats]:
    """The patterns x with the largest `single @ x + x @ pair @ x`, and their shares."""
    patterns, scores = np.zeros((1, len(single)), dtype=bool), np.zeros(1)
    for j in np.argsort(-single):
        flipped = patterns.copy()
        flipped[:, j] = True
        scores = np.r_[scores, scores + single[j] + 2 * patterns @ pair[j]]
        best = np.argsort(-scores)[: 2 * MOST_PATTERNS]
        patterns, scores = np.vstack([patterns, flipped])[best], scores[best]
    return patterns, np.exp(scores - logsumexp(scores))
