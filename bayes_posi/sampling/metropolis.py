"""The exact sampler: Algorithm 3 with the crossing move, on the whole augmented estimator."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayes_posi.arrays import Bools, Floats
from bayes_posi.distributions.constraints import FeasibleSet
from bayes_posi.distributions.geometry import signs_of
from bayes_posi.kernels.algorithm3 import Target, point_at
from bayes_posi.kernels.crossing import crossing_groups, move_to
from bayes_posi.kernels.mh_step import EACH_OWN_MEAN, Chain, mh_step, start_chain, tuning_rate
from bayes_posi.sampling.orthants import Orthants
from bayes_posi.sampling.runner import Reading, random_words
from bayes_posi.sampling.starts import plausible_flips, starting_points
from bayes_posi.selection.selection import Selection


class _Block(NamedTuple):
    chains: Chain
    target: Target
    sweeps_done: int


class MetropolisSampler:
    """The transition of `AugmentedMH`, compiled once for each shape of problem."""

    block_size = 128
    warmup = 120
    thinning = 10
    most_doublings = 3
    sweeps_per_call = 10
    weight_error: float | None = None

    def __init__(self, selection: Selection, given: str) -> None:
        self._event = selection._event
        self._orthants = Orthants(selection)
        self._signs = selection.signs
        self._sigma = np.float64(selection.sigma)
        self._feasible = FeasibleSet(selection, given=given)
        self._groups = None
        if given == "active_set" and self._event.penalized.any():
            self._groups = crossing_groups(self._feasible._geometry, self._signs, self._sigma)

    def start(self, means: Floats, dispersed: Bools, rng: np.random.Generator) -> _Block:
        geometry, orthants = self._feasible._geometry, self._orthants
        residual_means = np.zeros((len(means), geometry.loadings.shape[1]))
        target = Target(geometry, *jax.device_put((self._sigma, means, residual_means)))
        centres = orthants.centres(means)
        flips = None if self._groups is None else plausible_flips(orthants, centres)
        coef = orthants.original(starting_points(orthants, centres, dispersed, flips, rng)).T
        chains = _start(random_words(rng), self._feasible._observed, coef, target)
        return _Block(chains, target, 0)

    def advance(self, block: _Block, sweeps: int, tune: bool, rng: np.random.Generator) -> _Block:
        first, last = block.sweeps_done, block.sweeps_done + sweeps
        chains = _advance(
            random_words(rng), block.chains, block.target, self._groups, first, last, last * tune
        )
        return _Block(chains, block.target, last)

    def read(self, block: _Block) -> Reading:
        event = self._event
        coef = np.asarray(block.chains.theta)[:, : len(event.active)]
        signs = np.where(coef < 0, -1.0, 1.0)
        estimates = coef + signs @ (event.covariance_root @ event.shift).T
        flipped = (signs != self._signs) & event.penalized
        accept_prob, crossings = jax.device_get((block.chains.accept_prob, block.chains.crossings))
        return Reading(estimates.T, flipped.T, accept_prob, crossings)


@jax.jit
def _start(seed: Array, observed: Array, coefs: Array, target: Target) -> Chain:
    """Take the chains to `coefs`, keeping the observed signs where that is impossible."""

    def start_one(key: Array, coef: Array, target: Target) -> Chain:
        point = point_at(observed, target)
        moved, work = move_to(key, point, target, coef)
        unflipped = jnp.concatenate([jnp.abs(coef) * signs_of(point.coef), point.subgradient])
        theta = jnp.where(
            jnp.isfinite(work), jnp.concatenate([moved.coef, moved.subgradient]), unflipped
        )
        return start_chain(theta, target.geometry, target.sigma)

    keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), len(coefs))
    return jax.vmap(start_one, in_axes=(0, 0, EACH_OWN_MEAN))(keys, coefs, target)


@jax.jit
def _advance(
    seed: Array,
    chains: Chain,
    target: Target,
    groups: Array | None,
    first: Array,
    last: Array,
    tune_until: Array,
) -> Chain:
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    step = jax.vmap(mh_step, in_axes=(0, 0, EACH_OWN_MEAN, None, None))

    def sweep(number: Array, chains: Chain) -> Chain:
        keys = jax.random.split(jax.random.fold_in(key, number), len(chains.theta))
        return step(keys, chains, target, groups, tuning_rate(number, tune_until))

    return lax.fori_loop(first, last, sweep, chains)
