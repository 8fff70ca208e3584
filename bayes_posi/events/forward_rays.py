"""Where forward stepwise or LAR selects a given set of columns, as y moves along a ray.

Given the steps before it, each candidate's score is linear along the ray, so a step's winners are
the upper envelope of some lines. Later steps are looked at only where the winner is in the set.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.polyhedra import FARTHEST, NUDGE
from bayes_posi.core.rays import Stretches
from bayes_posi.design.collinear import COLLINEAR

_ROUNDING = 1e-12
_TIE = 1e-9
_CANCELLED = 1e-4  # a squared length that has shrunk to this share is worked out afresh


class _State(NamedTuple):
    """What the steps so far leave. Only `basis` is larger than a few vectors."""

    basis: Floats  # orthonormal rows, which span the columns that have entered
    squares: Floats  # the squared length of each column's residual
    leans: Floats  # each column's product with the equiangular direction
    products: Floats  # of each residual with y, and with the direction


def where_forward_selects(
    X: Floats, wanted: Bools, least_angle: bool, y: Floats, direction: Floats
) -> Stretches:
    whole, line = np.einsum("ij,ij->j", X, X), np.array([y, direction])
    state = _State(np.zeros((0, len(y))), whole, np.zeros(len(whole)), line @ X)
    # One entry for each step that is settled at `reach`: a loop, since steps can be many.
    reach, stack = 0.0, [(state, _winners(state, whole, wanted, least_angle, 0.0, np.inf))]
    while stack:
        state, winners = stack[-1]
        if (winner := next(winners, None)) is None:
            stack.pop()
            continue
        end, column, sign = winner
        holds = column >= 0 and bool(wanted[column])
        if holds and len(stack) < wanted.sum():
            state = _entered(state, X, whole, line, column, sign)
            stack.append((state, _winners(state, whole, wanted, least_angle, reach, end)))
        else:
            reach = end
            yield end, holds


def _winners(
    state: _State, whole: Floats, wanted: Bools, least_angle: bool, start: float, end: float
) -> Iterator[tuple[float, int, float]]:
    """Up to where each column wins, and its sign; the column is -1 if none is left."""
    alive = np.flatnonzero(state.squares > COLLINEAR**2 * whole)
    columns, signs = np.repeat(alive, 2), np.tile([1.0, -1.0], len(alive))
    # In LAR, a sign for which this is negative never has the best score.
    divisors = 1 - signs * state.leans[columns] if least_angle else state.squares[columns] ** 0.5
    usable = divisors > _ROUNDING
    columns, signs, divisors = columns[usable], signs[usable], divisors[usable]
    if not len(columns):
        yield end, -1, 0.0
        return
    heights, slopes = state.products[:, columns] * signs / divisors
    while start < end:
        start += NUDGE * (1 + start)
        best = int((heights + start * slopes).argmax())
        gaps, gains = heights[best] - heights, slopes - slopes[best]
        size = abs(heights[best]) + abs(slopes[best])
        # Columns with one residual tie all along, and rounding must not decide against the data.
        tied = np.abs(gaps) + np.abs(gains) <= _TIE * size
        gaining = ~tied & (gains > _ROUNDING * size)
        start = max(start, (gaps[gaining] / gains[gaining]).min(initial=np.inf))
        start = min(start if start < FARTHEST else np.inf, end)
        best = np.flatnonzero(tied)[wanted[columns[tied]].argmax()]
        yield float(start), int(columns[best]), signs[best]


def _entered(
    state: _State, X: Floats, whole: Floats, line: Floats, column: int, sign: float
) -> _State:
    residual = _residuals(X[:, column], state.basis)
    length = np.linalg.norm(residual)
    unit = residual / length
    basis, shares = np.vstack([state.basis, unit]), unit @ X
    squares, products = state.squares - shares**2, state.products - np.outer(line @ unit, shares)
    close = np.flatnonzero((squares < _CANCELLED * whole) & (state.squares > COLLINEAR**2 * whole))
    rest = _residuals(X[:, close], basis)
    squares[close], products[:, close] = np.einsum("ij,ij->j", rest, rest), line @ rest
    leans = state.leans + shares * (sign - state.leans[column]) / length
    return _State(basis, squares, leans, products)


def _residuals(columns: Floats, basis: Floats) -> Floats:
    for _ in range(2):  # once leaves rounding in the span
        columns = columns - basis.T @ (basis @ columns)
    return columns
