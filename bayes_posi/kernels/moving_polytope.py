"""Carry a standard normal point from one polytope into a shifted one.

The polytope is |loadings @ x + offset| <= 1. While the offset moves, x follows the Hamiltonian
flow of its own density and reflects off the moving faces, as in Pakman and Paninski (2014). The map
keeps volume and is reversible, so exp(-work) is its Metropolis ratio (Nilmeier et al., 2011).
The offset follows half a cosine of the flow's own period, which gives each hit in closed form.
Only the constraints' values are followed, so a reflection takes no product with a matrix.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayes_posi.pivots.circles import hit_cotangents

_MOST_REFLECTIONS = 5000
_MOST_TABLED_FACES = 2048
# If the polytope shrinks to nothing, each reflection adds energy without bound. The range of the
# energy is the same along a trajectory and its reverse, so rejecting on it keeps the move exact.
_WIDEST_ENERGY_RANGE = 40.0


class _Trajectory(NamedTuple):
    position: Array  # the part of the constraints' values that oscillates
    velocity: Array
    leg: Array
    time: Array  # since the leg began
    reflections: Array
    work: Array
    least_work: Array
    most_work: Array


def carry(
    key: Array, position: Array, loadings: Array, start: Array, end: Array, legs: Any
) -> tuple[Array, Array]:
    """Move the offset from `start` to `end`; return `loadings @ x` there, and the work done on x.

    The work is infinite if the point did not arrive. More `legs` move the faces more slowly, and
    with none the point stays.
    """
    return _flow(key, position, loadings, start, end, legs, 0.0)


def refresh(key: Array, position: Array, loadings: Array, offset: Array) -> Array:
    """`loadings @ x` after a quarter period in a fixed polytope. The move is always accepted."""
    return _flow(key, position, loadings, offset, offset, 1, jnp.pi / 2)[0]


def _flow(
    key: Array, position: Array, loadings: Array, start: Array, end: Array, legs: Any, time: float
) -> tuple[Array, Array]:
    values, half_step = loadings @ position, (end - start) / (2 * jnp.maximum(legs, 1))
    if not position.size:
        return values, jnp.where(jnp.all(jnp.abs(end) <= 1) & (legs > 0), 0.0, jnp.inf)
    table = loadings @ loadings.T if len(loadings) <= _MOST_TABLED_FACES else None
    zero, velocity = jnp.zeros(()), loadings @ jax.random.normal(key, position.shape)
    path = _Trajectory(values - half_step, velocity, zero, zero + time, zero, zero, zero, zero)
    path = _follow(path, start, half_step, jnp.asarray(legs), loadings, table)
    moved = path.position + half_step
    arrived = _is_sound(path) & jnp.all(jnp.abs(moved + end) <= 1) & (legs > 0)
    return jnp.where(arrived, moved, values), jnp.where(arrived, path.work, jnp.inf)


# One chain at a time: in a batch, each would wait for the one with the most reflections.
@jax.custom_batching.sequential_vmap
def _follow(
    path: _Trajectory, start: Array, half_step: Array, legs: Array, loadings: Array, table: Any
) -> _Trajectory:
    def to_face(path: _Trajectory) -> _Trajectory:
        middle = start + (2 * path.leg + 1) * half_step
        cotangent = jnp.maximum(
            hit_cotangents(path.position, path.velocity, 1 - middle),
            hit_cotangents(-path.position, -path.velocity, 1 + middle),
        )
        face = _argmax(cotangent)
        products = loadings @ loadings[face] if table is None else table[face]
        return _reflect(path, face, cotangent[face], products, half_step)

    return lax.while_loop(lambda path: (path.leg < legs) & _is_sound(path), to_face, path)


def _argmax(values: Array) -> Array:
    """The argmax by two plain reductions, which XLA vectorizes as it does not its own."""
    places = jnp.arange(len(values), dtype=values.dtype)
    return jnp.max(jnp.where(values == values.max(), places, 0)).astype(int)


def _is_sound(path: _Trajectory) -> Array:
    energy_range = path.most_work - path.least_work
    return (path.reflections <= _MOST_REFLECTIONS) & (energy_range < _WIDEST_ENERGY_RANGE)


def _reflect(
    path: _Trajectory, face: Array, cotangent: Array, products: Array, half_step: Array
) -> _Trajectory:
    """Advance to `face` and reflect, unless the leg ends first. `products` are its normal's."""
    time = 2 * jnp.arctan2(1.0, cotangent)
    hit = time < jnp.pi - path.time
    time = jnp.minimum(time, jnp.pi - path.time)
    cosine, sine = jnp.cos(time), jnp.sin(time)
    speed = cosine * path.velocity[face] - sine * path.position[face]
    # A face that the noise cannot reach gives an infinite impulse, and the path is rejected.
    impulse = jnp.where(hit, -2 * speed / products[face], 0.0)
    work = path.work - impulse * half_step[face] * jnp.sin(path.time + time)
    return _Trajectory(
        cosine * path.position + sine * path.velocity - jnp.where(hit, 0, 2) * half_step,
        cosine * path.velocity - sine * path.position + impulse * products,
        path.leg + ~hit,
        jnp.where(hit, path.time + time, 0.0),
        path.reflections + hit,
        work,
        jnp.minimum(path.least_work, work),
        jnp.maximum(path.most_work, work),
    )
