"""The event that inference conditions on, and the simpler forms that some events also have."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.core.event import Event, rests_on_search
from bayes_posi.core.sections import section

GIVEN = ("active_set", "signs")


class Orthant(NamedTuple):
    """The estimates with `signs * (estimate - corner) > 0`, in every contested entry."""

    signs: Floats
    corner: Floats


class SmallLasso(NamedTuple):
    """The lasso on the selected features alone, whose loss has the curvature T'T for `triangle` T.

    Curvature fixes its thresholds. It is the inverse of the estimate's covariance only in the
    linear model with one variance. The other features stay out while `subgradient` lies in
    [-1, 1], and a change of `signs` adds `sign_loadings` times that change to it.
    """

    triangle: Floats
    penalties: Floats
    signs: Floats
    subgradient: Floats
    sign_loadings: Floats

    def with_fixed_signs(self) -> "SmallLasso":
        """No other signs give this active set: a change of one puts a subgradient at 2."""
        loadings = np.eye(len(self.signs))[self.penalties > 0]
        return self._replace(subgradient=np.zeros(len(loadings)), sign_loadings=loadings)


class Conditioning(ABC):
    """Only `event` is needed. Each other form opens a faster path to the same answer."""

    @abstractmethod
    def event(self, given: str) -> Event:
        """The statistics that give the same "active_set", or the same "signs" too."""

    @property
    def orthant(self) -> Orthant | None:
        """The event given the signs, while nothing but the estimate moves."""
        return None

    @property
    def small_lasso(self) -> SmallLasso | None:
        """The event given the active set, while nothing but the estimate moves."""
        return None

    @property
    def small_group_lasso(self) -> Any:
        """The event as the group lasso's optimality conditions."""
        return None

    @property
    def lasso(self) -> Any:
        """The event as a plain lasso's optimality conditions, while the whole statistic moves."""
        return None

    @property
    def any_lasso(self) -> Any:
        """The same, or else the conditions of a lasso that is `positive`."""
        return self.lasso

    @property
    def fixes_signs(self) -> bool:
        """Whether the active set allows just one pattern of signs, so that it is the `orthant`."""
        return False

    @property
    def needs_signs(self) -> str:
        """If inference must condition on the signs, the message for a user who does not."""
        return ""

    @property
    def searched(self) -> bool:
        """Whether the event's boundaries are found by a search, which can step over a piece."""
        return rests_on_search(self.event("signs"))


@dataclass(frozen=True, eq=False)
class Events(Conditioning):
    """One event for each of `GIVEN`."""

    by_given: Mapping[str, Event]
    signs_orthant: Orthant | None = None
    groups: Any = None

    def event(self, given: str) -> Event:
        return self.by_given[given]

    @property
    def orthant(self) -> Orthant | None:
        return self.signs_orthant

    @property
    def small_group_lasso(self) -> Any:
        return self.groups


@dataclass(frozen=True, eq=False)
class Section(Conditioning):
    """The event of `whole` on the statistics `origin + matrix @ t`, as an event on t."""

    whole: Conditioning
    origin: Floats
    matrix: Floats

    def event(self, given: str) -> Event:
        return section(self.whole.event(given), self.origin, self.matrix)

    @property
    def orthant(self) -> Orthant | None:
        return self.whole.orthant

    @property
    def small_lasso(self) -> SmallLasso | None:
        return self.whole.small_lasso

    @property
    def small_group_lasso(self) -> Any:
        small = self.whole.small_group_lasso
        return small and replace(small, residual_loadings=None)

    @property
    def fixes_signs(self) -> bool:
        return self.whole.fixes_signs

    @property
    def needs_signs(self) -> str:
        return self.whole.needs_signs

    @property
    def searched(self) -> bool:
        return self.whole.searched
