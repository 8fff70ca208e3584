"""An exact move between sign patterns, for one chain.

Flipping a sign shifts the polytope of the inactive subgradient, and in many dimensions the old
point is almost never inside the new one. Here the sign travels from one value to the other while
the polytope's faces push the point along.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, logsumexp

from bayes_posi.core.selection import Selection
from bayes_posi.distributions.geometry import signs_of
from bayes_posi.kernels.algorithm3 import Point, Target, choose
from bayes_posi.kernels.moving_polytope import carry, refresh
from bayes_posi.laws.truncated_normal import draw_above, open_uniform, tail
from bayes_posi.models.joint_moves import flip_groups
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.models.sign_weights import SignWeights

_LEGS = 2
_DEFERRED = 0.75  # so much of the log ratio is left to the second test
_LARGEST_GUESS = 12.0
_KEPT: WeakKeyDictionary[Selection, "Crossings"] = WeakKeyDictionary()  # a model is run many times


class Crossings(NamedTuple):
    """The flips to try, and a guess at what each does to w(s), the chance that the rest stay out.

    Attributes:
        groups: Rows that mark the signs to flip together.
        log_weights: The change in log w on flipping each one of `signs`, and then each group.
        pair: What two flips add to that.
    """

    signs: Any
    groups: Any
    log_weights: Any
    pair: Any


def crossings_of(selection: Selection, given: str) -> Crossings | None:
    """The flips to try; None if the signs are held, or there are none."""
    lasso, signs, sigma = lasso_of(selection), selection.signs, selection.sigma
    if given == "signs" or not lasso.penalized.any():
        return None
    if selection in _KEPT:
        return _KEPT[selection]
    signed, size = np.flatnonzero(lasso.penalized), len(signs)
    shifts = (lasso.shift * signs)[:, signed] / sigma
    among_signed = flip_groups(-4 * shifts.T @ shifts)
    groups, pair = np.zeros((len(among_signed), size), dtype=bool), np.zeros((size, size))
    weights, single = SignWeights.of(lasso, signs, sigma, signed), np.zeros(size)
    joint = weights.compute(among_signed) if len(groups) else np.empty(0)
    weights.refit()
    groups[:, signed], single[signed] = among_signed, weights.single
    pair[np.ix_(signed, signed)] = weights.pair
    return _KEPT.setdefault(selection, Crossings(signs, groups, np.r_[single, joint], pair))


def cross(key: Array, point: Point, target: Target, crossings: Crossings) -> tuple[Point, Array]:
    """Try to flip one sign, or one group. Also returns whether it happened.

    Carrying the point is costly, so a flip must first pass a test that uses the guess at w(s). The
    second test undoes the first, which keeps the move exact (Christen and Fox, 2005).
    """
    pick_key, coef_key, carry_key, accept_key = jax.random.split(key, 4)
    size, geometry = len(point.coef), target.geometry
    moves = jnp.vstack([jnp.eye(size, dtype=bool), crossings.groups])

    def chances(point: Point) -> tuple[Array, Array, Array]:
        log_ratios = _log_ratios(point, target, crossings.groups)
        guesses = _guessed_changes(point.coef, moves, crossings)
        return log_ratios, guesses, _log_pick_chances(log_ratios + guesses)

    log_ratios, guesses, log_picks = chances(point)
    pick = jax.random.categorical(pick_key, log_picks)
    lower = _other_side(point, target)[1]
    outward = draw_above(lower, tail(lower), open_uniform(coef_key, ())) - lower
    redrawn = -signs_of(point.coef) * jnp.maximum(outward, 1e-100) * geometry.scales(target.sigma)
    coef = jnp.where(moves[pick], jnp.where(pick < size, redrawn, -point.coef), point.coef)
    log_return = chances(point._replace(coef=coef, active_noise=target.active_noise(coef)))[2][pick]

    log_chance = log_ratios[pick] + log_return - log_picks[pick]
    expected = log_chance + guesses[pick]
    screen = expected - jnp.clip(expected, -_DEFERRED, _DEFERRED)
    first, second = jnp.log(open_uniform(accept_key, (2,)))
    proposal, work = move_to(carry_key, point, target, coef, first < screen)
    accepted = second < log_chance - screen - work
    return choose(accepted, proposal, point), accepted


def move_to(
    key: Array, point: Point, target: Target, coef: Array, wanted: Any = True
) -> tuple[Point, Array]:
    """The point with these coefficients and a feasible subgradient, and the work it took."""
    geometry = target.geometry
    start = geometry.subgradient(point.coef, target.residual_mean)
    end = geometry.subgradient(coef, target.residual_mean)
    loadings = target.sigma * geometry.loadings
    values, work = carry(key, point.residual_noise, loadings, start, end, _LEGS * wanted)
    return Point(coef, values + end, target.active_noise(coef), _noise_of(values, target)), work


def refresh_subgradient(key: Array, point: Point, target: Target) -> Point:
    """Exact Hamiltonian Monte Carlo on the inactive subgradient."""
    offset = target.geometry.subgradient(point.coef, target.residual_mean)
    values = refresh(key, point.residual_noise, target.sigma * target.geometry.loadings, offset)
    return point._replace(subgradient=values + offset, residual_noise=_noise_of(values, target))


def _noise_of(values: Array, target: Target) -> Array:
    return values[target.geometry.free] @ target.geometry.free_to_residual / target.sigma


def _guessed_changes(coef: Array, moves: Array, crossings: Crossings) -> Array:
    """Each move's guessed change in log w. To be exact, its reverse must get the opposite."""
    turns = signs_of(coef) * crossings.signs
    totals = moves @ turns
    whole = jnp.sign(totals) * (jnp.abs(totals) == moves.sum(axis=1))  # or 0, if mixed
    others = jnp.sum((moves * turns) @ crossings.pair * ~moves * (turns < 0), axis=1)
    return jnp.clip(whole * crossings.log_weights + others, -_LARGEST_GUESS, _LARGEST_GUESS)


def _other_side(point: Point, target: Target) -> tuple[Array, Array]:
    """Per coefficient: the log odds of the other sign, before w(s), and that piece's bound."""
    geometry, scales = target.geometry, target.geometry.scales(target.sigma)
    signs = signs_of(point.coef)
    columns = geometry.triangle * (signs * scales / target.sigma)
    jumps = -2 * geometry.shift * signs / target.sigma
    along, jump_along = point.active_noise @ columns, jnp.sum(jumps * columns, axis=0)
    mean = jnp.abs(point.coef) / scales - along
    energy_change = (
        point.active_noise @ jumps
        + 0.5 * jnp.sum(jumps**2, axis=0)
        - jump_along * (along + 0.5 * jump_along)
    )
    lower = mean - jump_along
    return log_ndtr(-lower) - log_ndtr(mean) - energy_change, lower


def _log_ratios(point: Point, target: Target, groups: Array) -> Array:
    """The normal factor of the Metropolis ratio for each single flip, then each group's."""
    geometry = target.geometry
    singles = jnp.where(geometry.penalized, _other_side(point, target)[0], -jnp.inf)
    noise = target.active_noise(jnp.where(groups, -point.coef, point.coef))
    joint = 0.5 * (point.active_noise @ point.active_noise - jnp.sum(noise**2, axis=1))
    return jnp.concatenate([singles, joint])


def _log_pick_chances(log_ratios: Array) -> Array:
    """Favour the flips that are likely to be accepted, but mildly: the guess may be wrong."""
    log_weights = jax.nn.log_sigmoid(0.5 * log_ratios + 2)
    return log_weights - logsumexp(log_weights)
