"""From a regression's selected model to its `Selection`."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.core.building import Solution, make_selection
from bayes_posi.core.fitted import FittedModel, NewRows
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.models.sandwich import Sandwich, with_sandwich
from bayes_posi.models.selected_model import SelectedModel
from bayes_posi.regression.randomization import Randomization
from bayes_posi.tuning.noise_level import Noise


@dataclass(frozen=True, eq=False)
class Refit(FittedModel):
    """The selected `model`, fitted with no penalty to the data as they were observed."""

    model: SelectedModel
    noise: Noise
    added: Randomization

    @abstractmethod
    def problem(self, conditioning: Conditioning) -> Problem:
        """With the model's own covariance, and no holdback."""

    @property
    @abstractmethod
    def estimate(self) -> Floats: ...

    @abstractmethod
    def provenance(self, selector: Selector, settings: dict[str, Any]) -> Provenance: ...

    @abstractmethod
    def sandwich(self, with_level: bool = False) -> Sandwich:
        """The level is the linear predictor at the features' means. It comes first."""

    @property
    @abstractmethod
    def level(self) -> tuple[float, Floats]:
        """With a factor of the model's own covariance of it and the estimate."""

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
        provenance = replace(self.provenance(selector, settings), fitted=self)
        if design.robust:
            sandwich = self.sandwich()
            problem, provenance = with_sandwich(problem, provenance, design.clusters, sandwich)
        found = found._replace(settings=settings, notes=[*design.notes, *found.notes])
        level, checks = self.noise[:2], self.notes(problem)
        return make_selection(problem, provenance, found, self.added, self._moves, level, checks)

    @property
    def _no_level_error(self) -> float:
        return 0.0

    @cached_property
    def _level_given_estimate(self) -> tuple[float, Floats, float]:
        """The level is a base, plus slopes times the estimate. The base's error is independent."""
        design = self.model.design
        if not design.intercept:
            return 0.0, np.zeros(len(self.estimate)), self._no_level_error
        level, factor = self.level
        factor = self.sandwich(with_level=True).factor if design.robust else factor
        slopes = np.linalg.lstsq(factor[1:].T, factor[0])[0]
        # A sandwich's units are spent on those slopes, as rows are in any regression.
        units = factor.shape[1] if design.clusters is None else design.clusters.count
        spent = units / max(units - len(slopes), 1) if design.robust else 1.0
        error = float(np.linalg.norm(factor[0] - slopes @ factor[1:]) * np.sqrt(spent))
        return level - slopes @ self.estimate, slopes, error

    def new_rows(self, X: Any, **roles: Any) -> NewRows:
        model, design = self.model, self.model.design
        design.require_rows("A prediction")
        features, frame = design.coding.features(X, model.names)
        base, slopes, error = self._level_given_estimate
        contrasts = features - design.column_means[model.active] + slopes
        return NewRows(
            frame.index, contrasts, base + model.offset_of(frame, roles), error, model.mean
        )

    @property
    def sigma(self) -> float:
        return self.noise.sigma

    @property
    def has_rows(self) -> bool:
        return not (self.model.design.summarized or self.model.design.effects)

    def other_parameters(
        self, coefficients: Floats, scales: Floats, rng: np.random.Generator
    ) -> dict[str, Floats]:
        design = self.model.design
        if not (design.intercept and self.has_rows):
            return {}
        base, slopes, error = self._level_given_estimate
        noise = error * scales * rng.standard_normal(len(scales))
        return {
            "intercept": base
            + coefficients @ (slopes - design.column_means[self.model.active])
            + noise
        }

    def _moves(self) -> tuple[Floats, Floats, float]:
        return self.statistic_noise, self.added.root(self.influence), self.inflation
