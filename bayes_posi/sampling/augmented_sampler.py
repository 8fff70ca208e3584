"""The exact samplers, which move the whole augmented estimator."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayes_posi._support.arrays import Bools, Ints
from bayes_posi.core.selection import Selection, problem_of
from bayes_posi.distributions.constraints import FeasibleSet, geometry_in
from bayes_posi.distributions.geometry import signs_of
from bayes_posi.kernels.algorithm3 import Target, point_at
from bayes_posi.kernels.crossing import Crossings, crossings_of, move_to
from bayes_posi.kernels.transitions import (
    EACH_OWN_MEAN,
    Chain,
    MHTransition,
    NUTSTransition,
    Transition,
    tuning_rate,
)
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.sampling.orthants import Orthants, plausible_flips, starting_points
from bayes_posi.sampling.plug_ins import PlugInMeans
from bayes_posi.sampling.runner import Reading, Sampler, random_words


class _Block(NamedTuple):
    chains: Chain
    target: Target
    sweeps_done: int


class ExactSampler(Sampler):
    """The transition of `AugmentedMH` or `AugmentedNUTS`, compiled once for each shape of problem.

    `kind` is "mh", "nuts" or "algorithm3". As in the paper, the last starts at the observed signs.
    """

    block_size = 128

    def __init__(
        self, selection: Selection, given: str, means: PlugInMeans, kind: str, keep_theta: bool
    ) -> None:
        self.name = kind
        self._transition: Transition = MHTransition(added_moves=kind == "mh")
        self.warmup, self.thinning, self.sweeps_per_call = 120, 10, 10
        if kind == "nuts":
            self._transition = NUTSTransition(whole_theta=keep_theta)
            self.warmup, self.thinning, self.sweeps_per_call = 32, 3, 2
        self._event = event = lasso_of(selection)
        orthant = event.orthant(selection.signs)
        self._orthants = Orthants(problem_of(selection), orthant, event.penalties)
        self._signs = selection.signs
        self._sigma = np.float64(selection.sigma)
        self._geometry = geometry_in(FeasibleSet(selection, given=given))
        self._observed = np.r_[selection.coef[event.active], selection.subgradient[event.inactive]]
        self._keep_theta = keep_theta
        self._means = means.inside
        basis = event.polytope.basis
        self._residual_means = np.zeros((len(means.inside), basis.shape[1]))
        if means.outside is not None:
            self._residual_means = means.outside @ basis
        self._groups = crossings_of(selection, given)
        self._starts_flipped = self._groups is not None and kind != "algorithm3"

    def start(self, rows: Ints, dispersed: Bools, rng: np.random.Generator) -> _Block:
        geometry, orthants = self._geometry, self._orthants
        means = self._means[rows], self._residual_means[rows]
        target = Target(geometry, *jax.device_put((self._sigma, *means)))
        centres = orthants.centres(means[0])
        flips = plausible_flips(orthants, centres) if self._starts_flipped else None
        coef = orthants.original(starting_points(orthants, centres, dispersed, flips, rng)).T
        theta = _start(random_words(rng), self._observed, coef, target)
        chains = jax.vmap(self._transition.start, (0, None, None))(theta, geometry, target.sigma)
        return _Block(chains, target, 0)

    def advance(self, block: _Block, sweeps: int, tune: bool, rng: np.random.Generator) -> _Block:
        first, last = block.sweeps_done, block.sweeps_done + sweeps
        arguments = (block.chains, block.target, self._groups, first, last, last * tune)
        return _Block(_advance(self._transition, random_words(rng), *arguments), block.target, last)

    def read(self, block: _Block) -> Reading:
        event, chains = self._event, jax.device_get(block.chains)
        coef = chains.theta[:, : len(event.active)]
        signs = np.where(coef < 0, -1.0, 1.0)
        return Reading(
            (coef + signs @ (event.covariance_root @ event.shift).T).T,
            ((signs != self._signs) & event.penalized).T,
            chains.accept_prob,
            chains.theta.T if self._keep_theta else np.empty((0, self.block_size)),
            chains.crossings,
            chains.divergences,
        )


@jax.jit
def _start(seed: Array, observed: Array, coefs: Array, target: Target) -> Array:
    """Take the chains to `coefs`, keeping the observed signs where that is impossible."""

    def start_one(key: Array, coef: Array, target: Target) -> Array:
        point = point_at(observed, target)
        moved, work = move_to(key, point, target, coef)
        unflipped = jnp.concatenate([jnp.abs(coef) * signs_of(point.coef), point.subgradient])
        arrived = jnp.concatenate([moved.coef, moved.subgradient])
        return jnp.where(jnp.isfinite(work), arrived, unflipped)

    keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), len(coefs))
    return jax.vmap(start_one, in_axes=(0, 0, EACH_OWN_MEAN))(keys, coefs, target)


@partial(jax.jit, static_argnums=0)
def _advance(
    transition: Transition,
    seed: Array,
    chains: Chain,
    target: Target,
    groups: Crossings | None,
    first: Array,
    last: Array,
    tune_until: Array,
) -> Chain:
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    step = jax.vmap(transition.step, in_axes=(0, 0, EACH_OWN_MEAN, None, None))

    def sweep(number: Array, chains: Chain) -> Chain:
        keys = jax.random.split(jax.random.fold_in(key, number), len(chains.theta))
        return step(keys, chains, target, groups, tuning_rate(number, tune_until))

    return lax.fori_loop(first, last, sweep, chains)
