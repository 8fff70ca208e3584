"""What a selector chose among, and which it chose: the features of a regression, or estimates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.core.exhibits import Search

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Reportable(NamedTuple):
    """All the z statistics that might have been reported, for a bound on the largest of them.

    Each is that of one of `width` columns, adjusted for fewer than `largest` of the others.

    Attributes:
        columns: None if they may be taken as orthogonal, and sigma is known.
        dimension: The most that their rank can be.
        any_contrast: Whether every combination of the columns might have been reported too.
    """

    columns: Floats | None
    width: int
    dimension: int
    largest: int
    any_contrast: bool = False


class Candidates(ABC):
    """All that code which serves every selection may ask about where it came from.

    Attributes:
        active: The places of the selected ones.
        noun: What one of them is called.
        labels: The group that the selector put each observation in, if it made groups.
        caption: That of `plot`, if a report should show it.
    """

    active: Ints
    noun = "feature"
    labels: Ints | None = None
    caption = ""

    @property
    @abstractmethod
    def all_names(self) -> Sequence[str]: ...

    @property
    def inactive(self) -> Ints:
        return np.delete(np.arange(len(self.all_names)), self.active)

    @property
    @abstractmethod
    def credit(self) -> Cited:
        """It ends the sentence "We fitted ..."."""

    @property
    @abstractmethod
    def tally(self) -> str:
        """It ends the sentence "The lasso selected ..."."""

    @property
    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """Entries for a result's `settings`, in JSON's types."""

    @abstractmethod
    def require_events(self, added: bool) -> None:
        """Refuse if users cannot be handed the event, or cannot have their own `added` to it."""

    @abstractmethod
    def plot(self, search: Search, noisy: bool, ax: Any) -> "Axes":
        """How the choice was made; on `noisy` data, after a holdback."""

    @abstractmethod
    def intercept_of(self, coef: Floats) -> float:
        """The intercept that goes with the selector's coefficients, one for every candidate."""

    @abstractmethod
    def target_at(self, predictor: Floats) -> Floats:
        """The true value of the target, if the user's data have this mean, or linear predictor."""

    @abstractmethod
    def large_effects(self, sigma: float) -> Floats:
        """For each row of the target, a size that would be large beside the data's spread."""

    def reportable(self, max_size: int | None) -> Reportable:
        """If no model with more than `max_size` coefficients would have been accepted."""
        raise InputError(
            "This holds only for a linear model with independent noise of one variance, or for "
            "normal estimates. Use polyhedral."
        )
