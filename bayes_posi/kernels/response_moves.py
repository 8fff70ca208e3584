"""Moves on a block of responses that keep a normal law cut to an event."""

from collections.abc import Callable

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.polyhedra import Inequalities

_MOST_BOUNCES = 2000
_MOST_SHRINKS = 40


@np.errstate(all="ignore")
def urgencies(value: Floats, speed: Floats, limit: Floats) -> Floats:
    """cot(t / 2) at the first t with value cos t + speed sin t = limit; 0 if not by pi."""
    gap, other = np.maximum(limit - value, 1e-300), limit + value
    root = np.sqrt(speed * speed - gap * other)
    # Two forms of one root, so that the wall just left, with gap 0, does not give 0 / 0.
    found = np.where(speed > 0, (speed + root) / gap, other / (speed - root))
    return np.fmax(found, 0.0, out=found)  # NaN means that the wall is never reached


def billiard(
    responses: Floats, means: Floats, velocity: Floats, walls: Inequalities
) -> tuple[Floats, Bools]:
    """A quarter turn of the exact Hamiltonian flow in a polyhedron (Pakman and Paninski, 2014).

    The walls have normals of length 1. Also returns which chains arrived.
    """
    normals, bounds = walls
    swing, velocity = responses - means, velocity.copy()
    limits, time_left = bounds - means @ normals.T, np.full(len(swing), np.pi / 2)
    flying = np.arange(len(swing))
    for _ in range(_MOST_BOUNCES):
        here, heading, limit = swing[flying], velocity[flying], limits[flying]
        urgency = urgencies(here @ normals.T, heading @ normals.T, limit)
        urgency = np.column_stack([urgency, np.zeros(len(flying))])
        wall = urgency.argmax(axis=1)
        time = np.minimum(2 * np.arctan2(1, urgency.max(axis=1)), time_left[flying])
        cosine, sine = np.cos(time)[:, None], np.sin(time)[:, None]
        swing[flying], velocity[flying] = (
            cosine * here + sine * heading,
            cosine * heading - sine * here,
        )
        time_left[flying] -= time
        hit = time_left[flying] > 0
        flying, normal = flying[hit], normals[wall[hit]]
        if not len(flying):
            break
        velocity[flying] -= 2 * np.sum(velocity[flying] * normal, axis=1, keepdims=True) * normal
    return means + swing, time_left <= 0


def elliptical_slice(
    responses: Floats,
    swing: Floats,
    velocity: Floats,
    holds: Callable[[Floats], Bools],
    rng: np.random.Generator,
) -> Floats:
    """Murray, Adams and MacKay (2010), on the part `swing` of the noise. It only calls `holds`."""
    responses, centres = responses.copy(), responses - swing
    angle = rng.uniform(0, 2 * np.pi, len(responses))
    low, high, waiting = angle - 2 * np.pi, angle.copy(), np.arange(len(responses))
    for _ in range(_MOST_SHRINKS):
        turn = angle[waiting, None]
        tries = centres[waiting] + np.cos(turn) * swing[waiting] + np.sin(turn) * velocity[waiting]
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

    Planes are picked by how well the normal law likes their image. Returns the images, and which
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
