"""The event that any function of y gives the answer that it gave on the data."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayes_posi import checks
from bayes_posi.arrays import Floats
from bayes_posi.errors import InputError
from bayes_posi.events.event import Event


class BlackBox(Event):
    """The responses on which `function` gives the same outcome as on `y`.

    Args:
        function: From a response to an outcome, such as the selected features. A collection of
            positions or names is compared as a set, unless it is a tuple. It must not be random.
        y: The observed response.
        resolution: The step of the search along a line, in units of sigma.
    """

    def __init__(
        self, function: Callable[[Floats], Any], y: Any, *, resolution: float = 0.05
    ) -> None:
        if not callable(function):
            raise InputError(f"BlackBox takes a function of the response; got {function!r}.")
        self.resolution = checks.positive("resolution", resolution)
        self._function, y = function, checks.finite_array("y", y)
        self.outcome = function(y.copy())
        self._observed = _comparable(self.outcome)
        if not self.contains(y.copy()):
            raise InputError(
                "The function gave two different outcomes on the same y. Fix its random seed."
            )

    def contains(self, y: Floats) -> bool:
        return bool(_comparable(self._function(np.asarray(y, dtype=float))) == self._observed)


def _comparable(outcome: Any) -> Any:
    if isinstance(outcome, str) or not isinstance(outcome, Iterable) or not np.iterable(outcome):
        return outcome
    items = [_comparable(item) for item in outcome]
    # In a mask or a vector of signs, the place of each entry is what matters.
    unordered = all(isinstance(k, str) or (_is_integer(k) and k >= 0) for k in items)
    if unordered and not isinstance(outcome, tuple) and len(set(items)) == len(items):
        return frozenset(items)
    return tuple(items)


def _is_integer(item: Any) -> bool:
    return isinstance(item, int | np.integer) and not isinstance(item, bool)
