"""From a regression's selected model to its `Selection`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_posi._support.arrays import Floats
from bayes_posi.core.building import Solution, make_selection
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.models.sandwich import Sandwich, with_sandwich
from bayes_posi.models.selected_model import SelectedModel
from bayes_posi.regression.randomization import Randomization
from bayes_posi.tuning.noise_level import Noise


@dataclass(frozen=True, eq=False)
class Refit(ABC):
    """The selected `model`, fitted with no penalty to the data as they were observed."""

    model: SelectedModel
    noise: Noise
    added: Randomization

    @abstractmethod
    def problem(self, conditioning: Conditioning) -> Problem:
        """With the model's own covariance, and no holdback."""

    @abstractmethod
    def provenance(self, selector: Selector, settings: dict[str, Any]) -> Provenance: ...

    @abstractmethod
    def sandwich(self) -> Sandwich: ...

    @abstractmethod
    def notes(self, problem: Problem) -> list[str]:
        """What the checks of the fit find."""

    @property
    @abstractmethod
    def influence(self) -> Floats:
        """The matrix that takes the added noise to the move of the estimate."""

    @property
    @abstractmethod
    def statistic_noise(self) -> Floats:
        """The move of the statistic."""

    @property
    def inflation(self) -> float:
        """As `Holdback.inflation`."""
        return 1.0

    def settings(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """The selector's `own`, with any of the model's."""
        return dict(own)

    def selection(
        self, selector: Selector, conditioning: Conditioning, found: Solution
    ) -> Selection:
        design, problem = self.model.design, self.problem(conditioning)
        settings = self.settings(found.settings)
        provenance = self.provenance(selector, settings)
        if design.robust:
            sandwich = self.sandwich()
            problem, provenance = with_sandwich(problem, provenance, design.clusters, sandwich)
        found = found._replace(settings=settings, notes=[*design.notes, *found.notes])
        level, checks = self.noise[:2], self.notes(problem)
        return make_selection(problem, provenance, found, self.added, self._moves, level, checks)

    def _moves(self) -> tuple[Floats, Floats, float]:
        return self.statistic_noise, self.added.root(self.influence), self.inflation
