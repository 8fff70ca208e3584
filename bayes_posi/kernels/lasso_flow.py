"""The exact Hamiltonian flow of a normal response, seen through the lasso's solution.

y goes round an ellipse. On one active set the solution is linear in y, so the moment when a
coefficient reaches 0, or a subgradient reaches 1, has a closed form. The feature is then dropped or
added, and the flow goes on. The map from y to (theta, A) is the one whose Jacobian is in Min and
Zhou's Theorem 2, so their joint density is kept with no acceptance step. At the walls of an event,
y is reflected.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayes_posi.kernels.moving_walls import half_angle_cotangent, rotate

_MOST_CHANGES = 20_000
_REST, _DROP, _ADD, _BOUNCE, _STAY_OUT = range(5)


class Lasso(NamedTuple):
    """Arrays by feature. The last feature is a blank one, which fills the unused slots."""

    features: Array
    penalties: Array
    floors: Array  # a wall at this size of the coefficient; -1 for none
    ceilings: Array


class Slots(NamedTuple):
    """An active set, with room to grow."""

    columns: Array
    signs: Array


class Landing(NamedTuple):
    slots: Slots
    response: Array
    coef: Array
    subgradient: Array
    sound: Array  # False if the active set outgrew its slots


class _Flight(NamedTuple):
    slots: Slots
    rows: Array
    inverse: Array  # of the active features' Gram matrix, with zeros for unused slots
    swing: Array
    velocity: Array
    time_left: Array
    changes: Array


@jax.jit
def fly(lasso: Lasso, slots: Slots, paths: Array, times: Array) -> Landing:
    """For each chain, follow centre + swing cos t + velocity sin t, the rows of its path."""
    # One chain at a time: they differ too much in their number of changes to go in step.
    return lax.map(lambda chain: _fly_one(lasso, *chain), (slots, paths, times))


def _fly_one(lasso: Lasso, slots: Slots, path: Array, time: Array) -> Landing:
    centre, blank = path[0], len(lasso.penalties) - 1

    def solution(flight: _Flight) -> tuple[Array, Array]:
        """The constant, cosine and sine parts of the coefficients and of the correlations."""
        parts, (columns, signs) = jnp.stack([centre, flight.swing, flight.velocity]), flight.slots
        coef = (parts @ flight.rows.T).at[0].add(-lasso.penalties[columns] * signs) @ flight.inverse
        return coef, (parts - coef @ flight.rows) @ lasso.features.T

    def next_change(flight: _Flight) -> _Flight:
        (coef, pull), (columns, signs) = solution(flight), flight.slots
        size, floors, ceilings = coef * signs, lasso.floors[columns], lasso.ceilings[columns]
        signed = lasso.penalties[columns] > 0
        outside = (lasso.penalties > 0).at[columns].set(False)
        walls = [
            (signed, -size[1], -size[2], size[0] - jnp.maximum(floors, 0)),
            (signed & jnp.isfinite(ceilings), size[1], size[2], ceilings - size[0]),
            (outside, pull[1], pull[2], lasso.penalties - pull[0]),
            (outside, -pull[1], -pull[2], lasso.penalties + pull[0]),
        ]
        real, *motion = (jnp.concatenate(each) for each in zip(*walls, strict=True))
        urgency = jnp.where(real, half_angle_cotangent(*motion), 0.0)
        wall, count = jnp.argmax(urgency), len(columns)
        until = 2 * jnp.arctan2(1.0, jnp.maximum(urgency[wall], 0.0))
        time = jnp.minimum(until, flight.time_left)
        swing, velocity = rotate(flight.swing, flight.velocity, time)

        slot, (side, feature) = wall % count, jnp.divmod(wall - 2 * count, blank + 1)
        action = jnp.select(
            [until >= flight.time_left, (wall < count) & (floors[slot] < 0), wall < 2 * count],
            [_REST, _DROP, _BOUNCE],
            jnp.where(lasso.ceilings[feature] > 0, _ADD, _STAY_OUT),
        )
        flight = flight._replace(
            swing=swing,
            velocity=velocity,
            time_left=flight.time_left - time,
            changes=flight.changes + 1,
        )
        return _change(flight, lasso, action, slot, feature, 1.0 - 2 * side)

    rows, unused = lasso.features[slots.columns], jnp.diag(1.0 * (slots.columns == blank))
    inverse = jnp.linalg.inv(rows @ rows.T + unused) - unused
    flight = lax.while_loop(
        lambda flight: (flight.time_left > 0) & (flight.changes < _MOST_CHANGES),
        next_change,
        _Flight(slots, rows, inverse, path[1], path[2], time, jnp.zeros((), dtype=int)),
    )
    coef, pull = (parts[0] + parts[1] for parts in solution(flight))
    subgradient = pull / jnp.where(lasso.penalties > 0, lasso.penalties, jnp.inf)
    sound = (flight.changes < _MOST_CHANGES) & (jnp.abs(subgradient).max() < 1 + 1e-6)
    coef = jnp.zeros(blank + 1).at[flight.slots.columns].set(coef)
    return Landing(flight.slots, centre + flight.swing, coef[:-1], subgradient[:-1], sound)


def _change(
    flight: _Flight, lasso: Lasso, action: Array, slot: Array, feature: Array, sign: Array
) -> _Flight:
    """Every action is a change of rank one, so one formula serves them all."""
    (columns, signs), blank = flight.slots, len(lasso.penalties) - 1
    entering = lasso.features[feature]
    inside = flight.inverse @ (flight.rows @ entering)
    from_outside, adding = (action == _ADD) | (action == _STAY_OUT), action == _ADD
    own = flight.inverse[slot]
    normal = (
        jnp.where(from_outside, entering, 0.0) - jnp.where(from_outside, inside, own) @ flight.rows
    )
    square = jnp.maximum(normal @ normal, 1e-300)
    bouncing = (action == _BOUNCE) | (action == _STAY_OUT)
    velocity = (
        flight.velocity - jnp.where(bouncing, 2 * (normal @ flight.velocity) / square, 0) * normal
    )

    free, changing = jnp.argmax(columns == blank), adding | (action == _DROP)
    slot = jnp.where(adding, free, slot)
    vector = jnp.where(adding, inside.at[free].set(-1.0), own)
    weight = jnp.where(changing, jnp.where(adding, 1.0, -1.0) / square, 0.0)
    column = jnp.where(changing, jnp.where(adding, feature, blank), columns[slot])
    slots = Slots(
        columns.at[slot].set(column), signs.at[slot].set(jnp.where(adding, sign, signs[slot]))
    )
    used = slots.columns != blank
    return flight._replace(
        slots=slots,
        rows=flight.rows.at[slot].set(lasso.features[column]),
        inverse=(flight.inverse + weight * jnp.outer(vector, vector)) * jnp.outer(used, used),
        velocity=velocity,
        changes=jnp.where(adding & (columns[free] != blank), _MOST_CHANGES, flight.changes),
    )
