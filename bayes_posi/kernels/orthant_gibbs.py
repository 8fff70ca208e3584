"""Gibbs sweeps over a mixture of orthant-truncated normals, for a block of chains at once.

Coefficients b are scaled to unit conditional variance and turned so that the observed signs are
positive. With d = b - centre, s = sign(b) and x = (1 - s) / 2, the log density is

    -d' correlation d / 2 - d' (thresholds * s) + single' x + x' pair x / 2 + table[code(x)].

Arrays are padded, and loops run to sizes that are data, so one compilation serves many data sets.
Chains lie along the last axis, where the CPU can vectorize over them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayes_posi.kernels.kept_programs import KeptProgram
from bayes_posi.laws.truncated_normal import (
    draw_above,
    log_tail_excess,
    open_uniform,
    step_in_orthant,
    tail,
)


class SignLaw(NamedTuple):
    """The terms of the log density that depend on the signs alone, and the joint flips to try."""

    single: Array
    pair: Array
    table: Array
    code_weights: Array
    groups: Array  # each row marks the members of a group
    group_lists: Array  # and each row here lists them first
    group_count: Array


class OrthantTarget(NamedTuple):
    size: Array
    correlation: Array
    thresholds: Array  # 0 for a coefficient whose sign is free
    slow_directions: Array  # rows of unit length in the metric of `correlation`
    slow_count: Array
    sign_law: SignLaw | None  # None holds the signs fixed


class OrthantState(NamedTuple):
    deviation: Array
    flips: Array
    code: Array
    crossings: Array


@partial(KeptProgram, donate_argnums=1)
def run_sweeps(
    seed: Array, state: OrthantState, centres: Array, target: OrthantTarget, sweeps: Array
) -> OrthantState:
    """Advance every chain by `sweeps` sweeps. `seed` is two 32-bit words."""
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    law = target.sign_law
    moves = [
        (target.size, _hold_sign if law is None else _free_sign),
        (target.slow_count, _slide),
        *([] if law is None else [(law.group_count, _reflect_group)]),
    ]

    def step(move: Callable[..., OrthantState], done: Array, j: Array, state: OrthantState) -> Any:
        uniform = open_uniform(jax.random.fold_in(key, done + j), centres.shape[1:])
        return move(j, uniform, state, centres, target)

    def sweep(number: Array, state: OrthantState) -> OrthantState:
        done = number * sum(count for count, _ in moves)
        for count, move in moves:
            before, state = state, lax.fori_loop(0, count, partial(step, move, done), state)
            if move is _free_sign:  # counted in each step, they would make XLA copy all the flips
                crossings = jnp.ones(len(centres)) @ (1.0 * (state.flips != before.flips))
                state = state._replace(crossings=state.crossings + crossings.astype(int))
            done += count
        return state

    return lax.fori_loop(0, sweeps, sweep, state)


def _free_mean(j: Array, state: OrthantState, target: OrthantTarget) -> Array:
    """The conditional mean of deviation j, before the threshold shrinks it towards zero."""
    return state.deviation[j] - target.correlation[j] @ state.deviation


def _hold_sign(
    j: Array, uniform: Array, state: OrthantState, centres: Array, target: OrthantTarget
) -> OrthantState:
    mean = _free_mean(j, state, target) - target.thresholds[j]
    lower = jnp.where(target.thresholds[j] > 0, -(centres[j] + mean), -jnp.inf)
    draw = mean + draw_above(lower, tail(lower), uniform)
    return state._replace(deviation=state.deviation.at[j].set(draw))


def _free_sign(
    j: Array, uniform: Array, state: OrthantState, centres: Array, target: OrthantTarget
) -> OrthantState:
    """Draw a coefficient from its whole conditional law: one normal piece on each side of 0."""
    law = target.sign_law
    assert law is not None
    threshold = target.thresholds[j]
    mean = _free_mean(j, state, target)
    lower_if_kept = jnp.where(threshold > 0, threshold - centres[j] - mean, -jnp.inf)
    lower_if_flipped = threshold + centres[j] + mean
    mass_if_kept, mass_if_flipped = tail(lower_if_kept), tail(lower_if_flipped)

    code_if_kept = state.code - (state.flips[j] > 0) * law.code_weights[j]
    code_if_flipped = code_if_kept + law.code_weights[j]
    log_odds = (
        2 * threshold * mean
        + law.single[j]
        + law.pair[j] @ state.flips
        + _look_up(law, code_if_flipped)
        - _look_up(law, code_if_kept)
        + log_tail_excess(lower_if_flipped)
        - log_tail_excess(lower_if_kept)
    )
    chance = 1 / (1 + jnp.exp(-log_odds) * (mass_if_kept / mass_if_flipped))
    chance = jnp.where(threshold > 0, chance, 0.0)

    # One uniform picks the piece, and what is left of it picks the point.
    flipped = uniform < chance
    leftover = jnp.where(flipped, uniform / chance, (1 - uniform) / (1 - chance))
    outward = draw_above(
        jnp.where(flipped, lower_if_flipped, lower_if_kept),
        jnp.where(flipped, mass_if_flipped, mass_if_kept),
        jnp.minimum(leftover, 1 - 2.0**-53),
    )
    draw = mean + jnp.where(flipped, threshold - outward, outward - threshold)
    return OrthantState(
        state.deviation.at[j].set(draw),
        state.flips.at[j].set(flipped.astype(draw.dtype)),
        jnp.where(flipped, code_if_flipped, code_if_kept),
        state.crossings,
    )


def _slide(
    k: Array, uniform: Array, state: OrthantState, centres: Array, target: OrthantTarget
) -> OrthantState:
    """Draw along a direction in which the coefficients nearly cancel, where Gibbs steps crawl."""
    direction = target.slow_directions[k]
    signs = 1 - 2 * state.flips
    position = (direction @ target.correlation) @ state.deviation
    position += (direction * target.thresholds) @ signs
    closing = -signs * jnp.where(target.thresholds > 0, direction, 0.0)[:, None]
    step = step_in_orthant(position, signs * (centres + state.deviation), closing, uniform)
    return state._replace(deviation=state.deviation + direction[:, None] * step)


def _reflect_group(
    g: Array, uniform: Array, state: OrthantState, centres: Array, target: OrthantTarget
) -> OrthantState:
    """Propose b -> -b on a group. The map undoes itself and keeps volume, so no Jacobian enters."""
    law = target.sign_law
    assert law is not None
    members = law.groups[g]

    def add_member(position: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        """A quadratic changes by the step times its slope halfway, where the group's b is 0."""
        j = law.group_lists[g, position]
        sign, row, pair = 1 - 2 * state.flips[j], target.correlation[j], law.pair[j]
        slope = (row * ~members) @ state.deviation - (row * members) @ centres
        coupling = (pair * ~members) @ state.flips + 0.5 * pair @ members
        gain = 2 * (state.deviation[j] + centres[j]) * slope
        gain += sign * (law.single[j] + coupling - 2 * target.thresholds[j] * centres[j])
        return sums[0] + gain, sums[1] + sign.astype(int) * law.code_weights[j]

    gain, code = lax.fori_loop(0, members.sum(), add_member, (0 * uniform, state.code))
    accepted = jnp.log(uniform) < gain + _look_up(law, code) - _look_up(law, state.code)
    turned = members[:, None] & accepted
    return OrthantState(
        jnp.where(turned, -state.deviation - 2 * centres, state.deviation),
        jnp.where(turned, 1 - state.flips, state.flips),
        jnp.where(accepted, code, state.code),
        state.crossings + accepted,
    )


def _look_up(law: SignLaw, code: Array) -> Array:
    return law.table.at[code].get(mode="clip")
