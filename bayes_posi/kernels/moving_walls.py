"""Carry a standard normal point from one polytope into a shifted one.

The polytope is |loadings @ x + offset| <= 1. While the offset moves, x follows the Hamiltonian
flow of its own density and bounces off the moving walls, as in Pakman and Paninski (2014). The map
keeps volume and is reversible, so exp(-work) is its Metropolis ratio (Nilmeier et al., 2011).
The offset follows half a cosine of the flow's own period, which gives each hit in closed form.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_BOUNCES = 5000
# Walls that close on an empty polytope heat the point without end. The range of the energy is the
# same along a path and along its reverse, so giving up on it keeps the move exact.
_WIDEST_ENERGY_RANGE = 40.0


class _Flight(NamedTuple):
    position: Array
    velocity: Array
    swing: Array  # the part of the constraints' values that oscillates
    swing_velocity: Array
    time_left: Array
    bounces: Array
    least_energy: Array
    most_energy: Array


def carry(
    key: Array, position: Array, loadings: Array, start: Array, end: Array, legs: int
) -> tuple[Array, Array]:
    """Move the offset from `start` to `end`; return the new point and the work done on it.

    The work is infinite if the point did not arrive. More `legs` move the walls more slowly.
    """
    if not position.size:
        return position, jnp.where(jnp.all(jnp.abs(end) <= 1), 0.0, jnp.inf)
    velocity = jax.random.normal(key, position.shape)
    initial = _energy(position, velocity)
    half_step = (end - start) / (2 * legs)

    def leg(number: Array, flight: _Flight) -> _Flight:
        middle = start + (2 * number + 1) * half_step
        flight = flight._replace(
            swing=loadings @ flight.position - half_step,
            swing_velocity=loadings @ flight.velocity,
            time_left=jnp.asarray(jnp.pi),
        )
        return lax.while_loop(
            lambda flight: (flight.time_left > 0) & _is_sound(flight),
            lambda flight: _fly_to_wall(flight, loadings, middle),
            flight,
        )

    zero = jnp.zeros(())
    flight = _Flight(position, velocity, start, start, zero, zero, initial, initial)
    flight = lax.fori_loop(0, legs, leg, flight)
    arrived = _is_sound(flight) & jnp.all(jnp.abs(loadings @ flight.position + end) <= 1)
    work = _energy(flight.position, flight.velocity) - initial
    return jnp.where(arrived, flight.position, position), jnp.where(arrived, work, jnp.inf)


def _is_sound(flight: _Flight) -> Array:
    energy_range = flight.most_energy - flight.least_energy
    return (flight.bounces <= _MOST_BOUNCES) & (energy_range < _WIDEST_ENERGY_RANGE)


def _fly_to_wall(flight: _Flight, loadings: Array, middle: Array) -> _Flight:
    urgency = jnp.maximum(
        _half_angle_cotangent(flight.swing, flight.swing_velocity, 1 - middle),
        _half_angle_cotangent(-flight.swing, -flight.swing_velocity, 1 + middle),
    )
    wall = jnp.argmax(urgency)
    time = 2 * jnp.arctan2(1.0, urgency[wall])
    hit = time < flight.time_left
    time = jnp.minimum(time, flight.time_left)
    position, velocity = _rotate(flight.position, flight.velocity, time)
    swing, swing_velocity = _rotate(flight.swing, flight.swing_velocity, time)

    normal = loadings[wall]
    # A wall that the noise cannot reach gives an infinite kick, which ends the flight as unsound.
    kick = jnp.where(hit, -2 * swing_velocity[wall] / (normal @ normal), 0.0) * normal
    velocity += kick
    energy = _energy(position, velocity)
    return _Flight(
        position,
        velocity,
        swing,
        swing_velocity + loadings @ kick,
        flight.time_left - time,
        flight.bounces + hit,
        jnp.minimum(flight.least_energy, energy),
        jnp.maximum(flight.most_energy, energy),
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


def _rotate(position: Array, velocity: Array, time: Array) -> tuple[Array, Array]:
    cosine, sine = jnp.cos(time), jnp.sin(time)
    return cosine * position + sine * velocity, cosine * velocity - sine * position


def _energy(position: Array, velocity: Array) -> Array:
    return 0.5 * (position @ position + velocity @ velocity)
