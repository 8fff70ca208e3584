"""A regression on the selected features, whatever its likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.literature import Cited
from bayes_posi.design.design import Design


@dataclass(frozen=True, eq=False)
class SelectedModel(ABC):
    """The `active` columns of a design. A penalty weight of 0 marks one that was kept by design."""

    design: Design
    active: Ints
    weights: Floats

    @property
    def names(self) -> list[str]:
        return [self.design.names[j] for j in self.active]

    @property
    def penalized(self) -> Bools:
        return self.weights[self.active] > 0

    @cached_property
    def inactive(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.weights)), self.active)

    @property
    @abstractmethod
    def credit(self) -> Cited:
        """It ends the sentence "We fitted ..."."""

    @abstractmethod
    def intercept_of(self, coef: Floats) -> float:
        """The intercept that goes with the selector's coefficients, one for every feature."""

    @abstractmethod
    def target_at(self, predictor: Floats) -> Floats:
        """The true value of the target, if the user's rows have this linear predictor."""

    @abstractmethod
    def large_effects(self, sigma: float) -> Floats:
        """For each coefficient, a size that would move the response about as far as it varies."""
