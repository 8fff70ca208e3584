"""The interface of a conditioning event, and how events combine."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.core.rays import Stretches, both, either, search

GIVEN = ("active_set", "signs")

_TRIAL_SCALES = (1, 0.1, 10, 0.001, 1000) * 10
_TRIAL_SEED = 8_675_309  # not one that a user's simulated X would share


class Event(ABC):
    """A set of responses y, in the original units, to condition on.

    For `from_estimates`, y is the vector of estimates, and sigma a standard error.
    A subclass needs only `contains`. Events combine: `first & second`, and `first | second`.

    Attributes:
        resolution: The step of the search along a line, in units of sigma. A stretch shorter than
            this can be missed.
    """

    resolution: float = 0.05

    @abstractmethod
    def contains(self, y: Floats) -> bool:
        """Whether one response is in the event."""

    def contains_each(self, responses: Floats) -> Bools:
        """`contains` for each row. Override it if the rows can be done at once."""
        return np.array([self._answer(y) for y in responses], dtype=bool)

    def along(self, y: Floats, direction: Floats) -> Iterator[tuple[float, bool]]:
        """Where y + t * direction is in the event, for t from 0 to infinity.

        It yields each stretch's far end, and whether the event holds on it. `direction` has length
        sigma. The default searches, and refines each boundary; override it if they are known.
        """
        return self._search(y, direction, 0.0, np.inf)

    def __and__(self, other: "Event") -> "Event":
        return Intersection(self, require_event(other))

    def __or__(self, other: "Event") -> "Event":
        return Union(self, require_event(other))

    def _search(self, y: Floats, direction: Floats, start: float, end: float) -> Stretches:
        return search(lambda t: self._answer(y + t * direction), start, end, self.resolution)

    def _answer(self, y: Floats) -> bool:
        return one_answer(self.contains(y.copy()), f"{type(self).__name__}.contains")

    @property
    def _parts(self) -> tuple["Event", ...]:
        return (self,)

    @property
    def _rests_on_search(self) -> bool:
        return _is_searched(self)


class _Combination(Event):
    _events: Sequence[Event]

    @property
    def _rests_on_search(self) -> bool:
        return any(event._rests_on_search for event in self._events)


class Intersection(_Combination):
    def __init__(self, *events: Event) -> None:
        # Those that must be searched for are the costly ones, and go last.
        self._events = sorted((part for event in events for part in event._parts), key=_is_searched)

    @property
    def _parts(self) -> tuple[Event, ...]:
        return tuple(self._events)

    def contains(self, y: Floats) -> bool:
        return bool(self.contains_each(np.asarray(y, dtype=float)[None])[0])

    def contains_each(self, responses: Floats) -> Bools:
        inside = np.ones(len(responses), dtype=bool)
        for event in self._events:
            if inside.any():
                inside[inside] = event.contains_each(responses[inside])
        return inside

    def along(self, y: Floats, direction: Floats) -> Stretches:
        stretches: Stretches = iter([(np.inf, True)])
        for event in self._events:
            if _is_searched(event):
                stretches = _refined(stretches, partial(event._search, y, direction))
            else:
                stretches = both(stretches, iter(event.along(y, direction)))
        return stretches


class Union(_Combination):
    def __init__(self, *events: Event) -> None:
        self._events = events

    def contains(self, y: Floats) -> bool:
        return any(event.contains(y) for event in self._events)

    def contains_each(self, responses: Floats) -> Bools:
        return np.logical_or.reduce([event.contains_each(responses) for event in self._events])

    def along(self, y: Floats, direction: Floats) -> Stretches:
        return reduce(either, (iter(event.along(y, direction)) for event in self._events))


class Searches:
    """Marks an event whose own `along` searches, as the default one does."""

    _rests_on_search = True


def parts_of(event: Event) -> tuple[Event, ...]:
    """Events that all hold just when this one does."""
    return event._parts


def rests_on_search(event: Event) -> bool:
    """Whether any of its boundaries is found by a search, which can step over a short stretch."""
    return event._rests_on_search


def is_costly(event: Event) -> bool:
    """Whether a line through it takes a search, or as much work as one."""
    return event._rests_on_search or any(map(_is_searched, event._parts))


def _is_searched(event: Event) -> bool:
    return type(event).along is Event.along


def _refined(stretches: Stretches, within: Any) -> Stretches:
    """Search only where the other events hold."""
    start = 0.0
    for end, holds in stretches:
        if end > start:
            yield from within(start, end) if holds else [(end, False)]
        start = end


def one_answer(value: Any, source: str) -> bool:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biu":
        raise InputError(f"{source} must return True or False; got {value!r}.")
    return bool(value)


def require_event(value: object) -> Event:
    if not isinstance(value, Event):
        raise InputError(
            f"Expected an Event, got {type(value).__name__}. Make one with Polyhedron, "
            "LassoPredicate or BlackBox, or subclass Event."
        )
    return value


def never_fails(event: Event, y: Floats, spread: float = 0.0) -> bool:
    """Whether the event holds on every one of some responses that are quite unlike y."""
    try:
        with ignoring(Warning):
            return all(event.contains_each(trial[None])[0] for trial in trial_responses(y, spread))
    except Exception:  # a user's function need not be defined far from the data
        return False


def trial_responses(y: Floats, spread: float = 0.0) -> Iterator[Floats]:
    """Noise that is far weaker than y, as strong, and far stronger. The same at every call.

    y is taken to have at least this `spread`.
    """
    rng, spread = (
        np.random.default_rng(_TRIAL_SEED),
        max(spread, float(y.std())) or float(np.abs(y).max()),
    )
    for scale in _TRIAL_SCALES:
        yield min(scale, 1) * y.mean() + scale * spread * rng.standard_normal(y.shape)
