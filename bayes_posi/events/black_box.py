"""The event that any function of y gives the answer that it gave on the data."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from itertools import tee
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.core.event import Event, require_event, trial_responses
from bayes_posi.events.comparable import comparable, sequences_in, with_order


class BlackBox(Event):
    """The responses on which `function` gives the same outcome as on `y`.

    Args:
        function: From a response to an outcome, such as the selected features. A collection of
            positions or names is compared as a set, unless it is a tuple or a whole ranking,
            whose members are the same for every response. In a dict, a Series, a frame or a
            dataclass, both labels and values count. It must not be random.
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
        outcome = function(y.copy())
        if isinstance(outcome, Iterator):  # it can be read only once
            outcome, again = tee(outcome)
            self._observed, self.outcome = comparable(outcome), list(again)
        else:
            self._observed, self.outcome = comparable(outcome), outcome
        with suppress(TypeError):  # the function may write its next outcome into the same buffer
            self.outcome = deepcopy(self.outcome)
        self._rankings = self._whole_rankings(y)
        self._observed = with_order(self._observed, self._rankings)
        if not self.contains(y.copy()):
            raise InputError(
                "The function gave two different outcomes on the same y. Fix its random seed."
            )

    def contains(self, y: Floats) -> bool:
        form = comparable(self._function(np.asarray(y, dtype=float)))
        return bool(with_order(form, self._rankings) == self._observed)

    def _whole_rankings(self, y: Floats) -> set[frozenset[Any]]:
        """The outcome's sequences whose members never change, so that only their order selects."""
        rankings = {members for members in sequences_in(self._observed) if len(members) > 1}
        if not rankings or not y.std():  # a constant y gives no scale for other responses
            return set()
        try:
            with ignoring(Warning):
                for response in trial_responses(y):
                    if rankings:
                        rankings &= sequences_in(comparable(self._function(response)))
        except Exception:  # a user's function need not be defined far from the data
            return set()
        return rankings


def users_event(event: Any, seen: Floats, noisy: bool, what: str) -> Event:
    """An `Event`, or a function's `BlackBox` on `seen`, which are the user's `what`."""
    if callable(event) and not isinstance(event, Event | type):
        return BlackBox(event, seen)
    if noisy:
        raise InputError(
            f"With a holdback the selection must be made on the noisy {what}, so event must be a "
            f"function of the {what}. Pass that, or leave holdback out."
        )
    return require_event(event)
