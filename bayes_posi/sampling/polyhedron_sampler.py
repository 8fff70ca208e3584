"""The sampler for a polyhedron with far more constraints than dimensions.

Few of the constraints ever bind. Sweeps heed a working set of them, and a sweep that breaks any
other is rejected. That is a Metropolis step, so the law is exact whatever the working set.
"""

from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.polyhedra import Inequalities
from bayes_posi.core.problem import Problem
from bayes_posi.kernels.hit_and_run import first_crossed, fitted_directions, sweep
from bayes_posi.sampling.runner import Reading, Request, Sampler

_DISPERSION = 2.0  # a dispersed chain starts from sweeps with its mean this many sigmas astray


class _Block(NamedTuple):
    points: Floats  # in units of sigma, as are the means
    means: Floats
    accepted: Bools
    working_set: Ints
    directions: Floats


class PolyhedronSampler(Sampler):
    """The warm-up finds the working set and the directions, which are then held fixed."""

    name = "hit-and-run"
    block_size = 512
    warmup = 8
    sweeps_per_call = 1
    most_doublings = 5
    wary = True

    def __init__(self, problem: Problem, request: Request, inequalities: Inequalities) -> None:
        self._problem, self._keep_responses = problem, request.keep_responses
        self._sigma = problem.statistic.sigma
        self._normals, self._bounds = inequalities[0], inequalities[1] / self._sigma
        self._means = request.means.whole(problem) / self._sigma

    def start(self, rows: Ints, dispersed: Bools, rng: np.random.Generator) -> _Block:
        observed, means = self._problem.statistic.value / self._sigma, self._means[rows]
        nearest = np.argsort(self._bounds - self._normals @ observed)[: 2 * len(observed)]
        astray = means + _DISPERSION * dispersed[:, None] * rng.standard_normal(means.shape)
        points, axes = np.tile(observed, (len(rows), 1)), np.eye(len(observed))
        block = _Block(points, astray, np.ones(len(rows), dtype=bool), nearest, axes)
        return self.advance(block, 2, True, rng)._replace(means=means)

    def advance(self, block: _Block, sweeps: int, tune: bool, rng: np.random.Generator) -> _Block:
        points, means, accepted, working_set, directions = block
        for _ in range(sweeps):
            proposals = sweep(points, means, self._rows(working_set), directions, rng)
            crossed = first_crossed(points, proposals, (self._normals, self._bounds))
            accepted = crossed < 0
            points = np.where(accepted[:, None], proposals, points)
            if tune:
                working_set = np.union1d(working_set, crossed[~accepted])
                directions = fitted_directions(points, self._rows(working_set))
        return _Block(points, means, accepted, working_set, directions)

    def read(self, block: _Block) -> Reading:
        problem, responses = self._problem, self._sigma * block.points
        estimates = problem.target.of(responses - problem.statistic.level)
        flipped = (np.sign(estimates) != np.sign(problem.estimate)) & problem.target.contested
        kept, none = responses.T[: None if self._keep_responses else 0], np.zeros(len(flipped), int)
        return Reading(estimates.T, flipped.T, 1.0 * block.accepted, kept, none, none)

    def _rows(self, rows: Ints) -> Inequalities:
        return self._normals[rows], self._bounds[rows]
