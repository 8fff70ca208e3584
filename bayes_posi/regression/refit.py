"""The one way from a regression's selected model to its `Selection`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bayes_posi._support.arrays import Floats
from bayes_posi.core.exhibits import Search
from bayes_posi.core.holdback import Holdback
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.models.sandwich import Sandwich, with_sandwich
from bayes_posi.models.selected_model import SelectedModel
from bayes_posi.regression.randomization import Randomization
from bayes_posi.tuning.noise_level import Noise


class Solution(NamedTuple):
    """What a selector found in the data that it saw. Most are attributes of `Selection`."""

    coef: Floats
    subgradient: Floats | None = None
    lam: float | None = None
    lam_rule: str = "given"
    settings: Mapping[str, Any] = {}
    notes: Sequence[str] = ()
    search: Search = Search()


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
        design, added, problem = self.model.design, self.added, self.problem(conditioning)
        settings, notes = self.settings(found.settings), [*design.notes, *found.notes]
        if added.share:
            noise, root = self.statistic_noise, added.root(self.influence)
            holdback = Holdback(added.share, noise, root, added.response, self.inflation)
            problem = replace(problem, holdback=holdback)
            settings, notes = settings | added.settings, [*notes, added.note]
        provenance = replace(self.provenance(selector, settings), search=found.search)
        if design.robust:
            sandwich = self.sandwich()
            problem, provenance = with_sandwich(problem, provenance, design.clusters, sandwich)
        fit = found.coef, found.subgradient, found.lam, found.lam_rule
        notes += self.notes(problem)
        sigma, source, _ = self.noise
        return Selection(*fit, sigma, source, tuple(notes), problem, provenance, settings)
