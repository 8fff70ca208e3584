"""Kernels that move a block of responses under a normal law cut to a polyhedron, or any event."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.event import Event
from bayes_posi.core.polyhedra import Inequalities
from bayes_posi.core.problem import Problem
from bayes_posi.pivots.circles import hit_cotangents

_MOST_REFLECTIONS = 2000
_MOST_SHRINKS = 40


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
        taken = also_in(wanted, self._event, images)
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


def also_in(candidates: Bools, event: Event, responses: Floats) -> Bools:
    """Which of the `candidates` among the responses are in the event."""
    taken = candidates.copy()
    if taken.any():
        taken[taken] = event.contains_each(responses[taken])
    return taken


def billiard(
    responses: Floats, means: Floats, velocity: Floats, inequalities: Inequalities
) -> tuple[Floats, Bools]:
    """A quarter turn of the exact Hamiltonian flow in a polyhedron (Pakman and Paninski, 2014).

    The inequalities have normals of length 1. Also returns which chains arrived.
    """
    normals, bounds = inequalities
    noise, velocity = responses - means, velocity.copy()
    limits, time_left = bounds - means @ normals.T, np.full(len(noise), np.pi / 2)
    moving = np.arange(len(noise))
    for _ in range(_MOST_REFLECTIONS):
        here, heading, limit = noise[moving], velocity[moving], limits[moving]
        cotangents = hit_cotangents(here @ normals.T, heading @ normals.T, limit)
        cotangents = np.column_stack([cotangents, np.zeros(len(moving))])
        first = cotangents.argmax(axis=1)
        time = np.minimum(2 * np.arctan2(1, cotangents.max(axis=1)), time_left[moving])
        cosine, sine = np.cos(time)[:, None], np.sin(time)[:, None]
        noise[moving] = cosine * here + sine * heading
        velocity[moving] = cosine * heading - sine * here
        time_left[moving] -= time
        hit = time_left[moving] > 0
        moving, normal = moving[hit], normals[first[hit]]
        if not len(moving):
            break
        velocity[moving] -= 2 * np.sum(velocity[moving] * normal, axis=1, keepdims=True) * normal
    return means + noise, time_left <= 0


def elliptical_slice(
    responses: Floats,
    noise: Floats,
    velocity: Floats,
    holds: Callable[[Floats], Bools],
    rng: np.random.Generator,
) -> Floats:
    """Elliptical slice sampling (Murray, Adams and MacKay, 2010) of the part `noise` alone."""
    responses, centres = responses.copy(), responses - noise
    angle = rng.uniform(0, 2 * np.pi, len(responses))
    low, high, waiting = angle - 2 * np.pi, angle.copy(), np.arange(len(responses))
    for _ in range(_MOST_SHRINKS):
        turn = angle[waiting, None]
        tries = centres[waiting] + np.cos(turn) * noise[waiting] + np.sin(turn) * velocity[waiting]
        inside = holds(tries)
        responses[waiting[inside]] = tries[inside]
        waiting = waiting[~inside]
        if not len(waiting):
            break
        low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
        angle = rng.uniform(low, high)
    return responses


def mirror_images(
    responses: Floats, means: Floats, normals: Floats, sigma: Floats, rng: np.random.Generator
) -> tuple[Floats, Bools]:
    """Propose to turn one estimate's sign, by a reflection in a plane with one of the `normals`.

    Planes are picked by the normal density at their image. Returns the images, and which
    of them to take if the event holds there.
    """
    centres = means @ normals.T

    def chances(points: Floats) -> Floats:
        return np.exp(np.minimum(-2 * (points @ normals.T) * centres / sigma**2, 0.0))

    forth = chances(responses)
    pick = pick_lazily(forth, rng)
    normal = normals[np.minimum(pick, len(normals) - 1)]
    images = responses - 2 * np.sum(responses * normal, axis=1, keepdims=True) * normal
    ratio = (1 + forth.sum(axis=1)) / (1 + chances(images).sum(axis=1))
    return images, (pick < len(normals)) & (rng.random(len(pick)) < ratio)


def pick_lazily(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row, or with weight 1 none: a chain that always moved could cycle."""
    running = weights.cumsum(axis=1)
    return (running < (1 + running[:, -1:]) * rng.random((len(running), 1))).sum(axis=1)
