"""The exact Hamiltonian flow of a normal response, seen through the lasso's solution.

y goes round an ellipse. On one active set the solution is linear in y, so the moment when a
coefficient reaches 0, or a subgradient reaches 1, has a closed form. The feature is then dropped or
added, and the flow goes on. The map from y to (theta, A) is the one whose Jacobian is in Min and
Zhou's Theorem 2, so their joint density is kept with no acceptance step. At the walls of an event,
y is reflected.

It is in NumPy, where chains that have landed leave the batch and the active sets can grow freely.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_posi.arrays import Batch, Bools, Floats, Ints
from bayes_posi.kernels.response_moves import urgencies

_MOST_CHANGES = 20_000
_SPARE_SLOTS = 3


class Lasso(NamedTuple):
    """Arrays by feature. The last feature is a blank one, which fills the unused slots."""

    features: Floats
    penalties: Floats
    floors: Floats  # a wall at this size of the coefficient; -1 for none
    ceilings: Floats


class Landing(NamedTuple):
    """Rows by chain. `signs` is 0 for an inactive feature, and 1 for an unpenalized one."""

    response: Floats
    signs: Floats
    coef: Floats
    subgradient: Floats
    sound: Bools  # False if rounding led the chain astray


@dataclass
class _Flights(Batch):
    """`path`, `coef` and `pull`, the correlations, have a constant, a cosine and a sine part."""

    chains: Ints
    time_left: Floats
    columns: Ints  # the active set, in slots
    signs: Floats
    inverse: Floats  # of the active features' Gram matrix, with zeros for unused slots
    path: Floats
    coef: Floats
    pull: Floats

    def widen(self, blank: int) -> None:
        spare = [(0, 0), (0, _SPARE_SLOTS)]
        self.columns = np.pad(self.columns, spare, constant_values=blank)
        self.signs, self.coef = np.pad(self.signs, spare), np.pad(self.coef, [(0, 0), *spare])
        self.inverse = np.pad(self.inverse, [*spare, spare[1]])


def fly(lasso: Lasso, signs: Floats, paths: Floats, times: Floats) -> Landing:
    """For each chain, follow centre + swing cos t + velocity sin t, the rows of its path."""
    flights, blank = _take_off(lasso, signs, paths, times), len(lasso.penalties) - 1
    response, (new_signs, coef) = paths[:, 0].copy(), np.zeros((2, len(times), blank + 1))
    arrived = np.zeros(len(times), dtype=bool)
    for _ in range(_MOST_CHANGES):
        wall = _to_next_wall(flights, lasso)
        landed = ~(flights.time_left > 0)
        if landed.any():
            chains, columns = flights.chains[landed], flights.columns[landed]
            response[chains] += flights.path[landed, 1]
            new_signs[chains[:, None], columns] = flights.signs[landed]
            coef[chains[:, None], columns] = flights.coef[landed, :2].sum(axis=1)
            arrived[chains] = True
            flights.keep(~landed)
        if landed.all():
            break
        if (flights.columns != blank).all(axis=1).any():
            slots = flights.columns.shape[1]
            flights.widen(blank)
            wall += _SPARE_SLOTS * np.minimum(wall // slots, 2)
        _meet(flights, lasso, wall[~landed])
    pull = (response - coef @ lasso.features) @ lasso.features.T
    subgradient = pull / np.where(lasso.penalties > 0, lasso.penalties, np.inf)
    error = np.where(new_signs == 0, np.abs(subgradient) - 1, np.abs(subgradient - new_signs))
    sound = arrived & np.all((error < 1e-6) | (lasso.penalties == 0), axis=1)
    return Landing(response, new_signs[:, :-1], coef[:, :-1], subgradient[:, :-1], sound)


def _take_off(lasso: Lasso, signs: Floats, paths: Floats, times: Floats) -> _Flights:
    slots = np.count_nonzero(signs, axis=1).max() + _SPARE_SLOTS
    signs = np.pad(signs, [(0, 0), (0, slots)])
    columns = np.argsort(signs == 0, axis=1, kind="stable")[:, :slots]
    signs = np.take_along_axis(signs, columns, axis=1)
    columns[signs == 0] = len(lasso.penalties) - 1
    rows, unused = lasso.features[columns], (signs == 0)[:, None] * np.eye(slots)
    inverse = np.linalg.inv(rows @ rows.mT + unused) - unused
    scores = paths @ rows.mT
    scores[:, 0] -= lasso.penalties[columns] * signs
    coef = scores @ inverse
    pull = (paths - coef @ rows) @ lasso.features.T
    chains = np.arange(len(times))
    return _Flights(chains, times.copy(), columns, signs, inverse, paths.copy(), coef, pull)


def _to_next_wall(flights: _Flights, lasso: Lasso) -> Ints:
    """Walls are numbered: each slot's floor, each slot's ceiling, then each feature's two sides."""
    columns, penalties = flights.columns, lasso.penalties
    size, pull = (flights.coef * flights.signs[:, None]).swapaxes(0, 1), flights.pull.swapaxes(0, 1)
    signed, ceilings = penalties[columns] > 0, lasso.ceilings[columns]
    limits = np.tile(np.where(penalties > 0, penalties, np.inf), (len(columns), 1))
    np.put_along_axis(limits, columns, np.inf, axis=1)
    above_floor = size[0] - np.maximum(lasso.floors[columns], 0)
    urgency = np.hstack(
        [
            urgencies(-size[1], -size[2], np.where(signed, above_floor, np.inf)),
            urgencies(size[1], size[2], np.where(signed, ceilings - size[0], np.inf)),
            urgencies(pull[1], pull[2], limits - pull[0]),
            urgencies(-pull[1], -pull[2], limits + pull[0]),
        ]
    )
    time = np.minimum(2 * np.arctan2(1.0, np.maximum(urgency.max(axis=1), 0)), flights.time_left)
    turn = np.array([[np.cos(time), np.sin(time)], [-np.sin(time), np.cos(time)]]).transpose(
        2, 0, 1
    )
    for parts in (flights.path, flights.coef, flights.pull):
        parts[:, 1:] = turn @ parts[:, 1:]
    flights.time_left -= time
    return urgency.argmax(axis=1)


def _meet(flights: _Flights, lasso: Lasso, wall: Ints) -> None:
    """Add, drop, or bounce off a wall: all are changes of rank one along the wall's normal."""
    columns, blank = flights.columns, len(lasso.penalties) - 1
    chains, slots = np.arange(len(wall)), columns.shape[1]
    outside, slot = wall >= 2 * slots, wall % slots
    side, feature = np.divmod(wall - 2 * slots, blank + 1)
    feature, sign = np.where(outside, feature, blank), 1.0 - 2 * side
    adding = outside & (lasso.ceilings[feature] > 0)
    dropping = (wall < slots) & (lasso.floors[columns[chains, slot]] < 0)

    entering = lasso.features[feature]
    overlaps = np.take_along_axis(entering @ lasso.features.T, columns, axis=1)
    overlaps[chains, slot] += ~outside
    vector = (flights.inverse @ overlaps[..., None])[..., 0]
    spread = np.zeros((len(wall), blank + 1))
    np.put_along_axis(spread, columns, vector, axis=1)
    normal = entering - spread @ lasso.features
    square = np.maximum(np.einsum("ij,ij->i", normal, normal), 1e-300)

    excess = flights.pull[chains, :, feature]
    excess[:, 0] -= sign * lasso.penalties[feature]
    transfer = adding[:, None] * excess + dropping[:, None] * flights.coef[chains, :, slot]
    kick = 2 * ~(adding | dropping) * np.einsum("ij,ij->i", normal, flights.path[:, 2])
    transfer[:, 2] += np.where(outside, kick, -kick)
    transfer /= square[:, None]
    free = (columns[adding] == blank).argmax(axis=1)
    vector[adding, free] = -1.0
    # A bounce off a coefficient's wall keeps the residual; one off a subgradient's keeps the fit.
    moves_residual, moves_coef = outside | dropping, ~outside | adding
    flights.path[:, 2] -= (kick / square)[:, None] * normal
    flights.coef -= (moves_coef[:, None] * transfer)[..., None] * vector[:, None]
    flights.pull -= (moves_residual[:, None] * transfer)[..., None] * (normal @ lasso.features.T)[
        :, None
    ]
    flights.inverse += (((1.0 * adding - dropping) / square)[:, None] * vector)[..., None] * vector[
        :, None
    ]

    columns[adding, free], flights.signs[adding, free] = feature[adding], sign[adding]
    gone = slot[dropping]
    columns[dropping, gone], flights.signs[dropping, gone] = blank, 0.0
    flights.inverse[dropping, gone] = flights.inverse[dropping, :, gone] = 0.0
    flights.coef[dropping, :, gone] = 0.0
