"""Carry a standard normal point from one polytope into a shifted one.

The polytope is |loadings @ x + offset| <= 1. While the offset moves, x follows the Hamiltonian
flow of its own density and bounces off the moving walls, as in Pakman and Paninski (2014). The map
keeps volume and is reversible, so exp(-work) is its Metropolis ratio (Nilmeier et al., 2011).
The offset follows half a cosine of the flow's own period, which gives each hit in closed form.
Only the constraints' values are followed, so a bounce takes no product with a matrix.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_BOUNCES = 5000
_MOST_TABLED_WALLS = 2048
# If the polytope shrinks to nothing, each reflection adds energy without bound. The range of the
# energy is the same along a trajectory and its reverse, so rejecting on it keeps the move exact.
_WIDEST_ENERGY_RANGE = 40.0


class _Flight(NamedTuple):
    swing: Array  # the part of the constraints' values that oscillates
    swing_velocity: Array
    leg: Array
    time: Array  # since the leg began
    bounces: Array
    work: Array
    least_work: Array
    most_work: Array


def carry(
    key: Array, position: Array, loadings: Array, start: Array, end: Array, legs: Any
) -> tuple[Array, Array]:
    """Move the offset from `start` to `end`; return `loadings @ x` there, and the work done on x.

    The work is infinite if the point did not arrive. More `legs` move the walls more slowly, and
    with none it does not set out.
    """
    return _flow(key, position, loadings, start, end, legs, 0.0)


def stir(key: Array, position: Array, loadings: Array, offset: Array) -> Array:
    """`loadings @ x` after a quarter period among walls at rest: a move that is always accepted."""
    return _flow(key, position, loadings, offset, offset, 1, jnp.pi / 2)[0]


def _flow(
    key: Array, position: Array, loadings: Array, start: Array, end: Array, legs: Any, time: float
) -> tuple[Array, Array]:
    values, half_step = loadings @ position, (end - start) / (2 * jnp.maximum(legs, 1))
    if not position.size:
        return values, jnp.where(jnp.all(jnp.abs(end) <= 1) & (legs > 0), 0.0, jnp.inf)
    table = loadings @ loadings.T if len(loadings) <= _MOST_TABLED_WALLS else None
    zero, velocity = jnp.zeros(()), loadings @ jax.random.normal(key, position.shape)
    flight = _Flight(values - half_step, velocity, zero, zero + time, zero, zero, zero, zero)
    flight = _fly(flight, start, half_step, jnp.asarray(legs), loadings, table)
    moved = flight.swing + half_step
    arrived = _is_sound(flight) & jnp.all(jnp.abs(moved + end) <= 1) & (legs > 0)
    return jnp.where(arrived, moved, values), jnp.where(arrived, flight.work, jnp.inf)


# One chain at a time: in a batch, each would wait for the one with the most bounces.
@jax.custom_batching.sequential_vmap
def _fly(
    flight: _Flight, start: Array, half_step: Array, legs: Array, loadings: Array, table: Any
) -> _Flight:
    def to_wall(flight: _Flight) -> _Flight:
        middle = start + (2 * flight.leg + 1) * half_step
        urgency = jnp.maximum(
            _half_angle_cotangent(flight.swing, flight.swing_velocity, 1 - middle),
            _half_angle_cotangent(-flight.swing, -flight.swing_velocity, 1 + middle),
        )
        wall = _argmax(urgency)
        products = loadings @ loadings[wall] if table is None else table[wall]
        return _bounce(flight, wall, urgency[wall], products, half_step)

    return lax.while_loop(lambda flight: (flight.leg < legs) & _is_sound(flight), to_wall, flight)


def _argmax(values: Array) -> Array:
    """Two plain reductions, which XLA vectorizes and its own argmax does not."""
    places = jnp.arange(len(values), dtype=values.dtype)
    return jnp.max(jnp.where(values == values.max(), places, 0)).astype(int)


def _is_sound(flight: _Flight) -> Array:
    energy_range = flight.most_work - flight.least_work
    return (flight.bounces <= _MOST_BOUNCES) & (energy_range < _WIDEST_ENERGY_RANGE)


def _bounce(
    flight: _Flight, wall: Array, urgency: Array, products: Array, half_step: Array
) -> _Flight:
    """Off the wall, whose normal has these `products` with all the others; or end the leg first."""
    time = 2 * jnp.arctan2(1.0, urgency)
    hit = time < jnp.pi - flight.time
    time = jnp.minimum(time, jnp.pi - flight.time)
    cosine, sine = jnp.cos(time), jnp.sin(time)
    speed = cosine * flight.swing_velocity[wall] - sine * flight.swing[wall]
    # A wall that the noise cannot reach gives an infinite kick, which ends the flight as unsound.
    kick = jnp.where(hit, -2 * speed / products[wall], 0.0)
    work = flight.work - kick * half_step[wall] * jnp.sin(flight.time + time)
    return _Flight(
        cosine * flight.swing + sine * flight.swing_velocity - jnp.where(hit, 0, 2) * half_step,
        cosine * flight.swing_velocity - sine * flight.swing + kick * products,
        flight.leg + ~hit,
        jnp.where(hit, flight.time + time, 0.0),
        flight.bounces + hit,
        work,
        jnp.minimum(flight.least_work, work),
        jnp.maximum(flight.most_work, work),
    )


def _half_angle_cotangent(value: Array, speed: Array, limit: Array) -> Array:
    """cot(t / 2) at the first t with value cos t + speed sin t = limit; not positive past pi."""
    gap = jnp.maximum(limit - value, 0.0)
    discriminant = speed**2 - gap * (limit + value)
    root = jnp.sqrt(jnp.maximum(discriminant, 0.0))
    # Two forms of one root, so that the wall just left, with gap 0, does not give 0 / 0.
    outward = speed > 0
    cotangent = jnp.where(outward, speed + root, limit + value) / jnp.where(
        outward, gap, speed - root
    )
    return jnp.where(discriminant > 0, cotangent, 0.0)
