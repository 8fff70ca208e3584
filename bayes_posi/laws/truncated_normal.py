"""Standard normal tails and truncated draws that stay accurate far from the mean."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

# Beyond this the tail mass nears underflow, and the tail is as good as Rayleigh's.
_FAR = 35.0


def open_uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform draws that are never 0 or 1, whose quantiles would be infinite."""
    return jax.random.uniform(key, shape, minval=2.0**-53, maxval=1 - 2.0**-53)


def tail(lower: Array) -> Array:
    """P(Z > lower), held at its value at `_FAR` from there on."""
    return 0.5 * erfc(jnp.minimum(lower, _FAR) / jnp.sqrt(2.0))


def log_tail_excess(lower: Array) -> Array:
    """The log of what `tail` leaves out; 0 until `_FAR`."""
    beyond = jnp.maximum(lower, _FAR)
    # The last term is -log(beyond / _FAR) to second order, which spares a logarithm.
    return -0.5 * (beyond**2 - _FAR**2) - 2 * (beyond - _FAR) / (beyond + _FAR)


def draw_above(lower: Array, mass: Array, uniform: Array) -> Array:
    """Z given Z > lower, where `mass` is `tail(lower)`."""
    draw = -ndtri(uniform * mass)
    # Far out, Z^2 - lower^2 has the same law whatever `lower` is.
    return jnp.where(lower > _FAR, jnp.sqrt(jnp.abs(lower**2 + draw**2 - _FAR**2)), draw)


def step_in_orthant(position: Array, room: Array, closing: Array, uniform: Array) -> Array:
    """A step along a line, from a standard normal `position` to a new one inside an orthant.

    Along the first axis, each face is `room` away and comes `closing` nearer for a unit step.
    """
    rates = closing / jnp.maximum(room, 1e-300)
    forward = 1 / jnp.maximum(rates.max(axis=0), 1e-100)
    backward = 1 / jnp.maximum(-rates.min(axis=0), 1e-100)
    return draw_between(position - backward, position + forward, uniform) - position


def draw_between(lower: Array, upper: Array, uniform: Array) -> Array:
    """Z given lower < Z < upper."""
    mirrored = lower < -upper
    near = jnp.where(mirrored, -upper, lower)
    far = jnp.where(mirrored, -lower, upper)
    mass = tail(near)
    beyond = jnp.where(far > _FAR, jnp.exp(0.5 * (near - far) * (near + far)), tail(far) / mass)
    beyond = jnp.where(jnp.isinf(far) | (near < 0) & (far > _FAR), 0.0, beyond)
    draw = jnp.clip(draw_above(near, mass, beyond + uniform * (1 - beyond)), near, far)
    return jnp.where(mirrored, -draw, draw)
