"""Kernels for a polyhedron, for a condition on the lasso, and for a black box."""

from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.event import Event, parts_of
from bayes_posi.core.polyhedra import Inequalities, inequalities_of
from bayes_posi.core.problem import Problem
from bayes_posi.events.solution_sets import SolutionSet
from bayes_posi.kernels.lasso_flow import Lasso, follow, straight
from bayes_posi.kernels.response_moves import billiard, elliptical_slice, mirror_images


class Responses(NamedTuple):
    values: Floats
    signs: Any = None  # of the lasso's coefficients, if the kernel follows them
    coef: Any = None
    divergences: Any = 0


class EventKernel:
    """A kernel for any event. A subclass has a quicker `move` for the events that it knows.

    Each move returns the new responses, and which chains moved.
    """

    name = "elliptical slice"
    warmup = 16
    sign_warmup = 16  # the signs settle more slowly than the rest
    flips_per_sweep = 2
    convex = False
    thread_safe = False  # a user's function may keep state, such as a fitted estimator

    def __init__(self, event: Event, problem: Problem) -> None:
        self._event, self._problem = event, problem

    def start(self, count: int) -> Responses:
        return Responses(np.tile(self._problem.statistic.value, (count, 1)))

    def move(
        self, state: Responses, means: Floats, sigma: Floats, rng: np.random.Generator
    ) -> tuple[Responses, Bools]:
        """Move y, then the estimate alone, whose steps the residual's constraints keep short."""
        values, basis = state.values, self._problem.target.basis
        for whole in (True, False)[: 1 + (basis.shape[0] > basis.shape[1])]:
            parts = np.array([values - means, sigma * rng.standard_normal(means.shape)])
            noise, velocity = parts if whole else parts @ basis @ basis.T
            values = elliptical_slice(values, noise, velocity, self._event.contains_each, rng)
        return Responses(values), np.ones(len(values), dtype=bool)

    def jump(self, state: Responses, images: Floats, wanted: Bools) -> tuple[Responses, Bools]:
        """Go to those of the `wanted` images that are in the event."""
        taken = _also(wanted, self._event, images)
        return Responses(np.where(taken[:, None], images, state.values)), taken

    def flip(
        self,
        state: Responses,
        means: Floats,
        mirrors: Floats,
        sigma: Floats,
        rng: np.random.Generator,
    ) -> tuple[Responses, Bools]:
        """Try to turn the sign of one estimate; each has its unit normal in `mirrors`."""
        return self.jump(state, *mirror_images(state.values, means, mirrors, sigma, rng))


class BilliardKernel(EventKernel):
    """Exact Hamiltonian Monte Carlo, for an event that is one polyhedron."""

    name = "exact Hamiltonian"
    convex = thread_safe = True
    warmup = 5

    def __init__(self, event: Event, problem: Problem, inequalities: Inequalities) -> None:
        super().__init__(event, problem)
        self._inequalities = inequalities

    def move(
        self, state: Responses, means: Floats, sigma: Floats, rng: np.random.Generator
    ) -> tuple[Responses, Bools]:
        velocity = sigma * rng.standard_normal(means.shape)
        return self.jump(state, *billiard(state.values, means, velocity, self._inequalities))


class FlowKernel(EventKernel):
    """A kernel for a condition on the lasso's solution. Its moves add and drop features."""

    name = "lasso flow"
    warmup = 5
    duration = np.pi / 2  # a quarter turn forgets the start
    shortest_share = 0.1  # of that: an end point can be rejected, so shorter ones are mixed in

    def __init__(self, event: Event, problem: Problem, solution: SolutionSet) -> None:
        super().__init__(event, problem)
        self._solution, lasso = solution, solution.lasso
        self.thread_safe = solution.is_box and all(map(inequalities_of, parts_of(solution.rest)))
        features, penalties = np.vstack([lasso.X.T, 0 * lasso.y]), np.append(lasso.penalties, 0.0)
        bounds = np.append(solution.floors, -1.0), np.append(solution.ceilings, np.inf)
        self._bounded = Lasso(features, penalties, *bounds)
        self._free = Lasso(features, penalties, np.full_like(penalties, -1), penalties + np.inf)

    def start(self, count: int) -> Responses:
        lasso = self._solution.lasso
        signs = np.zeros((count, len(lasso.penalties)))
        signs[:, lasso.active] = lasso.signs
        still = np.array([[lasso.y, 0 * lasso.y, 0 * lasso.y]])
        coef = np.repeat(follow(self._free, signs[:1], still, np.zeros(1)).coef, count, axis=0)
        return Responses(super().start(count).values, signs, coef, np.zeros(count, int))

    def move(
        self, state: Responses, means: Floats, sigma: Floats, rng: np.random.Generator
    ) -> tuple[Responses, Bools]:
        velocity = sigma * rng.standard_normal(means.shape)
        paths = np.stack([means, state.values - means, velocity], axis=1)
        shares = self.shortest_share ** rng.random(len(means))
        return self._follow(self._bounded, state, paths, self.duration * shares)

    def jump(self, state: Responses, images: Floats, wanted: Bools) -> tuple[Responses, Bools]:
        paths, times = straight(state.values, images)
        return self._follow(self._free, state, paths, times * wanted)

    def _follow(
        self, lasso: Lasso, state: Responses, paths: Floats, times: Floats
    ) -> tuple[Responses, Bools]:
        level, chains = self._solution.level, np.flatnonzero(times > 0)
        taken = np.zeros(len(times), dtype=bool)
        if not len(chains):
            return state, taken
        paths = paths[chains]
        paths[:, 0] -= level
        ends = follow(lasso, state.signs[chains], paths, times[chains])
        responses, kept = ends.response + level, ends.sound.copy()
        kept[kept] = self._solution.holds(ends.coef[kept], ends.subgradient[kept])
        taken[chains] = kept = _also(kept, self._solution.rest, responses)
        state = Responses(*map(np.copy, state))
        state.values[taken], state.signs[taken] = responses[kept], ends.signs[kept]
        state.coef[taken] = ends.coef[kept]
        state.divergences[chains] += ~ends.sound
        return state, taken


def _also(candidates: Bools, event: Event, responses: Floats) -> Bools:
    taken = candidates.copy()
    if taken.any():
        taken[taken] = event.contains_each(responses[taken])
    return taken
