"""The default sampler, which works in the q dimensions of the estimate alone.

Given the signs, the lasso's event splits into a condition on the estimate and a condition on the
residual, and the two are independent. The residual therefore enters only as a weight w(s) on each
sign pattern, and not at all when the signs are held fixed.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.kernels.orthant_gibbs import OrthantState, OrthantTarget, SignLaw, run_sweeps
from bayes_posi.models.joint_moves import flip_groups, slow_directions
from bayes_posi.models.lasso_conditions import LassoConditions
from bayes_posi.models.sign_weights import SignWeights, all_patterns, code_weights
from bayes_posi.sampling.orthants import Orthants, PlausibleFlips, plausible_flips, starting_points
from bayes_posi.sampling.plug_ins import PlugInMeans
from bayes_posi.sampling.runner import Reading, Sampler, random_words

_SMALLEST_PADDING = 32
_SLOW_EIGENVALUE = 0.15
_MOST_SLOW_DIRECTIONS = 16
_ENUMERATE_UP_TO = 7
_PILOT_ROUNDS = 4
_PILOT_PATTERNS = 150
_GOOD_WEIGHT_ERROR = 0.05
MOST_GROUPS = 24
_NEGLIGIBLE_SHARE = 2e-4


class _Block(NamedTuple):
    state: OrthantState
    centres: Array


class FactorizedSampler(Sampler):
    """Gibbs sampling of the estimate, for plug-in means that differ only in the selected span.

    Attributes:
        weight_error: None where the law is exact. Otherwise the mean error of the modelled
            log w(s) against expectation propagation, over the draws of a pilot run.
    """

    name = "auto"
    block_size = 1024
    most_doublings = 6
    sweeps_per_call = 64

    def __init__(self, orthants: Orthants, means: PlugInMeans, most_size: float = np.inf) -> None:
        """It holds the signs. Arrays are padded, but not beyond the largest possible selection."""
        self._means, self._outside, self._orthants = means.inside, means.outside, orthants
        power_of_two = 1 << (orthants.size - 1).bit_length()
        self._padding = int(min(max(_SMALLEST_PADDING, power_of_two), most_size))
        self.warmup = int(np.clip(120 // orthants.size, 10, 40))  # few features leave time for more
        self.thinning = self.warmup // 10
        self._flips: PlausibleFlips | None = None
        self._target = self._fixed_sign_target()

    def free_the_signs(
        self, lasso: LassoConditions, signs: Floats, sigma: float, rng: np.random.Generator
    ) -> None:
        """Condition on the active set alone. The signs mix more slowly than the rest."""
        orthants, (basis, loadings, _) = self._orthants, lasso.polytope
        self.warmup = max(self.warmup, 12)
        self.thinning = self.warmup // 7
        outside = None if self._outside is None else self._outside.mean(axis=0) @ basis
        weights = SignWeights.of(lasso, signs, sigma, orthants.order[: orthants.signed], outside)
        error = self._learn_weights(weights, rng)
        symmetric = orthants.signed == 1 and outside is None  # then w(+) = w(-)
        if loadings.size and not symmetric:
            self.weight_error = error if weights.converged else np.inf

    def start(self, rows: Ints, dispersed: Bools, rng: np.random.Generator) -> _Block:
        orthants = self._orthants
        centres = orthants.centres(self._means[rows])
        coef = starting_points(orthants, centres, dispersed, self._flips, rng)
        flips = (coef < 0) & (orthants.thresholds[:, None] > 0)
        state = (
            self._pad(coef - centres, 1),
            self._pad(1.0 * flips, 1),
            code_weights(orthants.size) @ flips,
            np.zeros(len(rows), dtype=np.int64),
        )
        return _Block(OrthantState(*jax.device_put(state)), jax.device_put(self._pad(centres, 1)))

    def advance(self, block: _Block, sweeps: int, tune: bool, rng: np.random.Generator) -> _Block:
        state = run_sweeps(random_words(rng), block.state, block.centres, self._target, sweeps)
        return block._replace(state=state)

    def read(self, block: _Block) -> Reading:
        orthants = self._orthants
        deviation, flips, centres = (
            np.asarray(rows)[: orthants.size]
            for rows in (block.state.deviation, block.state.flips, block.centres)
        )
        shifts = orthants.shrinkage @ (1 - 2 * flips) + orthants.offset
        return Reading(
            orthants.original(centres + deviation + shifts),
            (flips > 0)[orthants.restore],
            np.ones(self.block_size),
            np.empty((0, self.block_size)),
            np.array(block.state.crossings),
            np.zeros(self.block_size, dtype=int),
        )

    def flip_shares(self, rng: np.random.Generator) -> Floats:
        """Roughly how often each sign differs from the observed one, by one block of chains."""
        rows = np.arange(self.block_size) % len(self._means)
        block = self.start(rows, np.ones(self.block_size, dtype=bool), rng)
        return self.read(self.advance(block, 4 * self.warmup, False, rng)).flipped.mean(axis=1)

    def _pad(self, array: np.ndarray, axes: int) -> np.ndarray:
        padded = np.zeros((self._padding,) * axes + array.shape[axes:], dtype=array.dtype)
        padded[tuple(map(slice, array.shape))] = array
        return padded

    def _fixed_sign_target(self) -> OrthantTarget:
        orthants = self._orthants
        eigenvalues, directions = slow_directions(orthants.columns)
        count = min(int(np.sum(eigenvalues < _SLOW_EIGENVALUE)), _MOST_SLOW_DIRECTIONS)
        fields = (
            orthants.size,
            self._pad(orthants.columns.T @ orthants.columns, 2),
            self._pad(orthants.thresholds, 1),
            self._pad(directions[:count], 2),
            count,
        )
        return OrthantTarget._make((*jax.device_put(fields), None))

    def _learn_weights(self, weights: SignWeights, rng: np.random.Generator) -> float:
        """Compute w(s) on the patterns that matter, and return the error left on the others."""
        signed = self._orthants.signed
        if signed <= _ENUMERATE_UP_TO:
            weights.compute(all_patterns(signed))
        rows = np.arange(self.block_size) % len(self._means)
        centres = self._orthants.centres(self._means[rows[:256]])
        groups = useful_groups(self._orthants, weights, centres)
        self._flips = plausible_flips(self._orthants, centres, weights.predict, groups)
        self._use(weights, groups)
        if signed <= _ENUMERATE_UP_TO:
            return 0.0
        block = self.start(rows, np.ones(self.block_size, dtype=bool), rng)
        for _ in range(_PILOT_ROUNDS):
            block = self.advance(block, self.warmup // 2, False, rng)
            visited = np.ascontiguousarray(np.asarray(block.state.flips)[:signed].T > 0)
            unknown = visited[~weights.is_known(visited)]
            if not len(unknown):
                return 0.0
            sample = unknown[:_PILOT_PATTERNS]
            errors = np.minimum(np.abs(weights.predict(sample) - weights.compute(sample)), 3.0)
            error = float(errors.mean() * len(unknown) / len(visited))
            weights.refit()
            self._use(weights, groups)
            if error < _GOOD_WEIGHT_ERROR:
                break
        return error

    def _use(self, weights: SignWeights, groups: Bools) -> None:
        single, pair = self._orthants.sign_terms()
        members = np.zeros((MOST_GROUPS, self._padding), dtype=bool)
        members[: len(groups), : len(single)] = groups
        law = (
            self._pad(single + weights.single, 1),
            self._pad(pair + weights.pair, 2),
            weights.table.copy(),
            code_weights(self._padding),
            members,
            np.argsort(~members, axis=1, kind="stable"),
            len(groups),
        )
        self._target = self._target._replace(sign_law=SignLaw(*jax.device_put(law)))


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
