"""The sampler for any event, which moves the whole response."""

from contextlib import nullcontext
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.event import Event, parts_of
from bayes_posi.core.polyhedra import inequalities_of
from bayes_posi.core.problem import Problem
from bayes_posi.events.solution_sets import solution_set_of
from bayes_posi.kernels.flow_kernels import FlowKernel, ThresholdKernel
from bayes_posi.kernels.response_kernels import BilliardKernel, EventKernel, Responses
from bayes_posi.sampling.runner import Reading, Request, Sampler

_DISPERSION = 2.0  # a dispersed chain starts from a sweep at this multiple of sigma
_LARGEST_BLOCK = 512


def kernel_for(event: Event, problem: Problem) -> EventKernel:
    if solution := solution_set_of(event):
        alone = solution.is_box and not parts_of(solution.rest)
        return (ThresholdKernel if alone else FlowKernel)(event, problem, solution)
    inequalities = inequalities_of(event)
    return (
        EventKernel(event, problem)
        if inequalities is None
        else BilliardKernel(event, problem, inequalities)
    )


class _Block(NamedTuple):
    state: Responses
    means: Floats
    accepted: Floats
    crossings: Ints


class EventSampler(Sampler):
    sweeps_per_call = 1

    def __init__(self, problem: Problem, request: Request) -> None:
        given, means, chains, keep_responses, _ = request
        self.block_size = min(chains, _LARGEST_BLOCK)
        self._problem, event = problem, problem.conditioning.event(given)
        self.kernel = kernel_for(event, problem)
        self.name = self.kernel.name
        self._turn: Any = nullcontext() if self.kernel.thread_safe else Lock()
        self._sigma, self._keep_responses = problem.statistic.sigma, keep_responses
        self._signs, self._means = np.sign(problem.estimate), means.whole(problem)
        normals = problem.target.functions[problem.target.contested]
        convex = given == "signs" or self.kernel.convex
        self._mirrors = normals[: 0 if convex else None]
        self._mirrors /= np.linalg.norm(self._mirrors, axis=1, keepdims=True)
        self.slow_signs = bool(len(self._mirrors))
        self.warmup = self.kernel.sign_warmup if self.slow_signs else self.kernel.warmup

    def start(self, rows: Ints, dispersed: Bools, rng: np.random.Generator) -> _Block:
        observed = self.kernel.start(len(rows))
        block = _Block(observed, self._means[rows], np.ones(len(rows)), np.zeros(len(rows), int))
        return self._sweep(block, np.where(dispersed, _DISPERSION, 1.0)[:, None] * self._sigma, rng)

    def advance(self, block: _Block, sweeps: int, tune: bool, rng: np.random.Generator) -> _Block:
        for _ in range(sweeps):
            block = self._sweep(block, np.full((len(block.means), 1), self._sigma), rng)
        return block

    def read(self, block: _Block) -> Reading:
        responses = block.state.values
        estimates = self._problem.target.of(responses - self._problem.statistic.level)
        return Reading(
            estimates.T,
            ((np.sign(estimates) != self._signs) & self._problem.target.contested).T,
            block.accepted,
            responses.T[: None if self._keep_responses else 0],
            block.crossings,
            block.state.divergences + np.zeros(len(responses), dtype=int),
        )

    def _sweep(self, block: _Block, sigma: Floats, rng: np.random.Generator) -> _Block:
        with self._turn:
            state, moved = self.kernel.move(block.state, block.means, sigma, rng)
            crossings = block.crossings
            for _ in range(self.kernel.flips_per_sweep * self.slow_signs):
                state, flipped = self.kernel.flip(state, block.means, self._mirrors, sigma, rng)
                crossings = crossings + flipped
        return _Block(state, block.means, 1.0 * moved, crossings)
