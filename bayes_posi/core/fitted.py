"""What a selected model can do beyond its estimate: predict, and simulate its response."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats


class NewRows(NamedTuple):
    """Their linear predictors are `base + contrasts @ estimate`.

    Attributes:
        base_error: The standard error of `base`, which is independent of the estimate, and so of
            the selection.
        mean: From a linear predictor to the response's scale. It is monotone.
    """

    index: Any
    contrasts: Floats
    base: Floats
    base_error: float
    mean: Callable[[Floats], Floats]


class FittedModel(ABC):
    """Draws come in rows. Each has a factor in `scales` on the noise that the selection took."""

    @property
    @abstractmethod
    def sigma(self) -> float:
        """The noise level that the selection took."""

    @abstractmethod
    def new_rows(self, X: Any, **roles: Any) -> NewRows:
        """The `roles` are any offset or exposure."""

    @property
    @abstractmethod
    def has_rows(self) -> bool:
        """Whether it has the user's own response, and all that explains it."""

    @abstractmethod
    def other_parameters(
        self, coefficients: Floats, scales: Floats, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """The intercept and nuisances, from their large-sample law given each row of coefficients.

        The selection has no bearing on that law.
        """

    @property
    @abstractmethod
    def outcome(self) -> dict[str, Floats]:
        """The response, as "y" and any other part."""

    @abstractmethod
    def replicates(
        self, estimates: Floats, scales: Floats, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """An `outcome` to go with each row of `estimates`."""
