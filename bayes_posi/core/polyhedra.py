"""Events that are polyhedra in y, or are made of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.core.event import Event, parts_of
from bayes_posi.core.rays import Stretches

Inequalities = tuple[Floats, Floats]

_ROUNDING = 1e-12
NUDGE = 1e-9  # past a constraint, in units of sigma
FARTHEST = 1e8  # so far out that y is lost to rounding, nothing more can change


class Polyhedron(Event):
    """The responses with `A @ y <= b`. Join several with `|` for a union.

    Args:
        A: One row for each constraint, and one column for each observation.
        b: One bound for each constraint, or one for all.
    """

    def __init__(self, A: Any, b: Any = 0.0) -> None:
        normals, bounds = np.atleast_2d(checks.finite_array("A", A)), checks.finite_array("b", b)
        if normals.ndim != 2 or bounds.shape not in ((), (len(normals),)):
            raise InputError(
                "A needs one row for each constraint, and b one bound for each; got shapes "
                f"{normals.shape} and {bounds.shape}."
            )
        self._given = normals, np.broadcast_to(bounds, len(normals))

    def _make_inequalities(self) -> Inequalities:
        return self._given

    @cached_property
    def _inequalities(self) -> Inequalities:
        """With normals of length 1, and without the rows that hold for every y."""
        normals, bounds = self._make_inequalities()
        lengths = np.linalg.norm(normals, axis=1)
        binding = (lengths > 0) | (bounds < 0)
        lengths = np.where(lengths > 0, lengths, 1.0)[binding]
        return normals[binding] / lengths[:, None], bounds[binding] / lengths

    def contains(self, y: Floats) -> bool:
        return bool(self.contains_each(np.asarray(y, dtype=float)[None])[0])

    def contains_each(self, responses: Floats) -> Bools:
        normals, bounds = self._inequalities
        if responses.shape[1] != normals.shape[1]:
            raise InputError(
                f"A has {normals.shape[1]} columns but y has {responses.shape[1]} values. "
                "Give A one column for each observation, or for each estimate."
            )
        allowance = _ROUNDING * np.linalg.norm(responses, axis=1, keepdims=True)
        return np.asarray(np.all(responses @ normals.T <= bounds + allowance, axis=1))

    def along(self, y: Floats, direction: Floats) -> Stretches:
        enter, leave = self._chord(y, direction)
        return iter([(enter, False), (leave, True), (np.inf, False)][enter == 0 :])

    def _chord(self, y: Floats, direction: Floats) -> tuple[float, float]:
        normals, bounds = self._inequalities
        slack, rates = bounds - normals @ y, normals @ direction
        slack[np.abs(slack) <= _ROUNDING * np.linalg.norm(y)] = 0.0
        rest = _ROUNDING * np.linalg.norm(direction)
        enter = (slack[rates < -rest] / rates[rates < -rest]).max(initial=0.0)
        leave = (slack[rates > rest] / rates[rates > rest]).min(initial=np.inf)
        missed = enter > leave or (slack[np.abs(rates) <= rest] < 0).any()
        return (0.0, 0.0) if missed else (float(enter), float(leave))


def inequalities_of(event: Event) -> Inequalities | None:
    """Normals of length 1 and bounds, if the event is one polyhedron."""
    parts = [part for part in parts_of(event) if isinstance(part, Polyhedron)]
    if len(parts) < len(parts_of(event)):
        return None
    normals, bounds = zip(*(part._inequalities for part in parts), strict=True)
    return np.vstack(normals), np.concatenate(bounds)


class Procedure(ABC):
    """A selector whose every outcome, taken in enough detail, is a polyhedron in y."""

    @abstractmethod
    def selected(self, y: Floats) -> Ints: ...

    @abstractmethod
    def inequalities(self, y: Floats) -> Inequalities:
        """Those of the polyhedron that holds y."""

    @abstractmethod
    def along(self, y: Floats, direction: Floats, wanted: set[int]) -> Stretches:
        """Where on the ray just the `wanted` columns are selected."""


def piece_by_piece(
    piece: Callable[[Floats], tuple[Ints, Floats, Floats]],
    y: Floats,
    direction: Floats,
    wanted: set[int],
) -> Stretches:
    """From each polyhedron into the next. The nudge grows only while a tie blocks the way.

    `piece` gives the selection at a point, each constraint's slack there, and its rate of fall.
    """
    end, nudge = 0.0, NUDGE
    while end < np.inf:
        start = end + nudge * (1 + end)
        selected, slack, rates = piece(y + start * direction)
        closing = rates > _ROUNDING * np.abs(rates).max(initial=0.0)
        length = max(0.0, (slack[closing] / rates[closing]).min(initial=np.inf))
        end = start + length if start < FARTHEST else np.inf
        nudge = NUDGE if length > 0 else 4 * nudge
        yield float(end), set(selected) == wanted


class SameOutcome(Polyhedron):
    """Its constraints can be many, so they are not built until they are needed."""

    def __init__(self, procedure: Procedure, y: Floats) -> None:
        self._procedure, self._y = procedure, y

    def _make_inequalities(self) -> Inequalities:
        return self._procedure.inequalities(self._y)


class SameSelection(Event):
    """That the same features are selected, in any order and with any signs."""

    def __init__(self, procedure: Procedure, y: Floats) -> None:
        self._procedure, self._selected = procedure, set(procedure.selected(y))

    def contains(self, y: Floats) -> bool:
        return set(self._procedure.selected(np.asarray(y, dtype=float))) == self._selected

    def along(self, y: Floats, direction: Floats) -> Stretches:
        return self._procedure.along(y, direction, self._selected)


class Orthant(NamedTuple):
    """The estimates with `signs * (estimate - corner) > 0`, in every contested entry."""

    signs: Floats
    corner: Floats
