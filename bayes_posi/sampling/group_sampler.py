"""The sampler after the group lasso, which works in the dimensions of the selected groups."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.problem import Problem
from bayes_posi.kernels.group_kernel import Chains, GroupKernel
from bayes_posi.sampling.runner import Reading, Request, Sampler
from bayes_posi.solvers.group_conditions import SmallGroupLasso

_LARGEST_BLOCK = 512
_DISPERSION = 2.0  # a dispersed chain first heads for a mean this many sigma away on each axis
_DETOUR = 2  # sweeps


class _Block(NamedTuple):
    """`loose` is a fresh draw of standard normals, for all that the event leaves free."""

    chains: Chains
    rows: Ints
    accepted: Floats
    crossings: Ints
    loose: Floats


class GroupSampler(Sampler):
    """An exact sampler of the estimate, and of the residual unless the problem holds it."""

    name = "group"
    wary = True
    most_doublings = 4
    sweeps_per_call = 4
    warmup = 10

    def __init__(self, problem: Problem, lasso: SmallGroupLasso, request: Request) -> None:
        given, means, chains, keep_responses, _ = request
        self.block_size = min(chains, _LARGEST_BLOCK)
        self._problem, self._lasso, self._means = problem, lasso, means
        self._keep_responses, sigma = keep_responses, problem.statistic.sigma
        # On the target's basis, `_bound` spans the noise that moves the penalized estimate.
        self._bound, triangle = linalg.qr((lasso.metric @ problem.root).T, mode="economic")
        self._residual_basis, residual_root = _residual_span(problem, lasso)
        whitening = np.linalg.inv(triangle.T)
        self._kernel = GroupKernel(lasso, whitening, sigma * residual_root, given == "signs")
        self._errors = ((problem.coordinates - means.inside) @ self._bound / sigma).T
        outside = np.zeros((len(means.inside), 1)) if means.outside is None else means.outside
        self._residuals = ((problem.statistic.centred - outside) @ self._residual_basis / sigma).T
        self._singles = [
            (rows.start, features[0])
            for rows, features in zip(lasso.members, lasso.features, strict=True)
            if len(features) == 1
        ]
        self.slow_signs = given != "signs" and bool(self._singles)

    def start(self, rows: Ints, dispersed: Bools, rng: np.random.Generator) -> _Block:
        chains = self._kernel.start(self._errors[:, rows], self._residuals[:, rows])
        detour = _DISPERSION * dispersed * rng.standard_normal(chains.errors.shape)
        chains.errors += detour
        for _ in range(_DETOUR):
            accepted = self._kernel.sweep(chains, rng)
        chains.errors -= detour
        return _Block(chains, rows, accepted, np.zeros(len(rows), int), self._loose(len(rows), rng))

    def advance(self, block: _Block, sweeps: int, tune: bool, rng: np.random.Generator) -> _Block:
        for _ in range(sweeps):
            before = self._flipped(block.chains)
            accepted = self._kernel.sweep(block.chains, rng)
            crossed = (self._flipped(block.chains) != before).any(axis=0)
            block = block._replace(accepted=accepted, crossings=block.crossings + crossed)
        return block._replace(loose=self._loose(len(block.rows), rng))

    def read(self, block: _Block) -> Reading:
        problem, chains, count = self._problem, block.chains, len(block.rows)
        sigma, target, responses = problem.statistic.sigma, problem.target, np.empty((0, count))
        if self._keep_responses:
            basis = np.hstack([target.basis @ self._bound, self._residual_basis])
            noise = _with(block.loose, basis, np.vstack([chains.errors, chains.residuals]))
            responses = self._means.whole(problem)[block.rows].T + sigma * noise
            noise = target.basis.T @ noise
        else:
            noise = _with(block.loose, self._bound, chains.errors)
        return Reading(
            target.inverse @ (self._means.inside[block.rows].T + sigma * noise),
            self._flipped(chains),
            block.accepted,
            responses,
            block.crossings,
            np.zeros(count, dtype=int),
        )

    def _loose(self, count: int, rng: np.random.Generator) -> Floats:
        rows, columns = self._problem.target.basis.shape
        return rng.standard_normal((rows if self._keep_responses else columns, count))

    def _flipped(self, chains: Chains) -> Bools:
        """Only a group of one feature has a sign."""
        flipped = np.zeros((len(self._bound), len(chains.correction)), dtype=bool)
        for row, feature in self._singles:
            flipped[feature] = chains.directions[row] * self._lasso.directions[row] < 0
        return flipped


def _with(noise: Floats, basis: Floats, coordinates: Floats) -> Floats:
    return noise + basis @ (coordinates - basis.T @ noise)


def _residual_span(problem: Problem, lasso: SmallGroupLasso) -> tuple[Floats, Floats]:
    """An orthonormal basis of what the rivals add to the selected span, and their loadings."""
    loadings = lasso.residual_loadings
    if loadings is None or not loadings.any():
        return np.zeros((len(problem.statistic.centred), 0)), np.zeros((len(lasso.rivals), 0))
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True).clip(1e-300)
    _, values, vectors = linalg.svd(loadings / lengths, full_matrices=False)
    basis = vectors[values > 1e-7].T
    return basis, loadings @ basis
