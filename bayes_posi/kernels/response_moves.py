"""Moves on a block of responses that keep a normal law cut to an event."""

from collections.abc import Callable

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.polyhedra import Inequalities

_MOST_REFLECTIONS = 2000
_MOST_SHRINKS = 40


@np.errstate(all="ignore")
def hit_cotangents(value: Floats, speed: Floats, limit: Floats) -> Floats:
    """cot(t / 2) at the first t with value cos t + speed sin t = limit; 0 if not by pi."""
    gap, other = np.maximum(limit - value, 1e-300), limit + value
    root = np.sqrt(speed * speed - gap * other)
    # Two forms of one root, so that the boundary just left, with gap 0, does not give 0 / 0.
    found = np.where(speed > 0, (speed + root) / gap, other / (speed - root))
    return np.fmax(found, 0.0, out=found)  # NaN means that the limit is never reached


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
