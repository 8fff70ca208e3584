"""What the selectors of a linear model share: from selected columns to a `Selection`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.conditionings.any_event import AnyEvent
from bayes_posi.core.building import Solution
from bayes_posi.core.event import Event
from bayes_posi.core.exhibits import Search
from bayes_posi.core.polyhedra import Procedure, SameOutcome, SameSelection
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.core.statistic import Statistic
from bayes_posi.design.collinear import dependent_columns
from bayes_posi.design.design import Design
from bayes_posi.diagnostics.advice import gap_notes, model_notes
from bayes_posi.diagnostics.model_checks import residual_notes
from bayes_posi.diagnostics.rare_features import few_rows_notes, sandwich_notes
from bayes_posi.events.procedures import Forward, Screening
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.models.sandwich import Sandwich, linear_sandwich
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.paths import steps_path
from bayes_posi.regression.refit import Refit
from bayes_posi.tuning.noise_level import Noise

TWO_VALUES = "the response has two values and cannot have normal errors"
_SIGMA_UNUSED = "Robust errors come from the residuals, and not from the sigma that was given."


@dataclass(frozen=True, eq=False)
class ProcedureConditioning(AnyEvent):
    """That `procedure` does as it did on `y`."""

    procedure: Procedure
    y: Floats

    def event(self, given: str) -> Event:
        return (SameOutcome if given == "signs" else SameSelection)(self.procedure, self.y)


def checked_model(design: Design, columns: Any, weights: Floats | None = None) -> LinearModel:
    model = LinearModel(
        design, np.sort(columns), np.ones(len(design.names)) if weights is None else weights
    )
    if len(columns) >= design.dimension:
        raise InputError(
            f"{len(columns)} features were selected, more than {len(design.y)} rows can support. "
            "Select fewer."
        )
    if (dependent := dependent_columns(model.triangle)).any():
        raise InputError(
            f"The selected feature {design.names[model.active[dependent.argmax()]]!r} is constant, "
            "or collinear with those before it, so it has no coefficient of its own. Drop it."
        )
    return model


def linear_selection(
    selector: Selector,
    data: LinearData,
    model: LinearModel,
    conditioning: Conditioning,
    found: Solution,
    noise: Noise | None = None,
) -> Selection:
    """The selection of `model`. `noise` is for a selector with its own estimate of sigma."""
    observed = model if model.design is data.observed else replace(model, design=data.observed)
    refit = _LeastSquares(observed, data.level or noise or data.noise, data.added)
    return refit.selection(selector, conditioning, found)


def checked_size(name: str, value: Any, design: Design) -> int:
    most = min(design.dimension - 1, int(design.X.any(axis=0).sum()))
    if checks.count(name, value, 1) > most:
        raise InputError(f"{name} can be at most {most} on these data; got {value}.")
    return int(value)


def selection_in_order(
    selector: Selector, data: LinearData, procedure: Forward | Screening, option: str
) -> Selection:
    """For a selector that takes as many features as its `option` says, one after another."""
    design, order = data.design, procedure.selected(data.design.y)
    if len(order) < procedure.count:
        raise InputError(f"X has only {len(order)} independent columns. Lower {option}.")
    settings = {option: procedure.count, "order": [design.names[j] for j in order]}
    model, search = checked_model(design, order), Search(partial(steps_path, design, order))
    conditioning = ProcedureConditioning(procedure, model.response)
    found = Solution(model.least_squares, settings=settings, search=search)
    return linear_selection(selector, data, model, conditioning, found)


class _LeastSquares(Refit):
    """Its statistic is the response."""

    model: LinearModel

    def problem(self, conditioning: Conditioning) -> Problem:
        design, (sigma, _, freedom) = self.model.design, self.noise
        statistic = Statistic(
            design.y, sigma, freedom=freedom, intercept=design.intercept, level=design.response_mean
        )
        return Problem(statistic, conditioning, self.model.target, self.model.candidates)

    def provenance(self, selector: Selector, settings: dict[str, Any]) -> Provenance:
        facts = {name: value for name, value in settings.items() if np.isscalar(value)}
        doubts = (TWO_VALUES,) * self.model.design.two_valued
        return Provenance(selector, self.model, approximations=doubts, facts=facts)

    def sandwich(self, with_level: bool = False) -> Sandwich:
        return linear_sandwich(self.model, with_level)

    @property
    def estimate(self) -> Floats:
        return self.model.estimate

    @property
    def level(self) -> tuple[float, Floats]:
        design = self.model.design
        root = linalg.block_diag(
            (len(design.y) * design.mean_weight) ** -0.5, self.model.covariance_root
        )
        return design.response_mean, self.noise.sigma * root

    @property
    def outcome(self) -> dict[str, Floats]:
        return {"y": self.model.design.restored(self.model.response)}

    def replicates(
        self, estimates: Floats, scales: Floats, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Each has just that estimate. With robust errors, units' residuals take random signs."""
        model, design, n = self.model, self.model.design, len(self.model.design.y)
        if design.robust:
            units = design.clusters.codes if design.clusters else np.arange(n)
            signs = rng.choice([-1.0, 1.0], (len(estimates), units.max() + 1))[:, units]
            noise = design.reflect((signs * design.reflect(model.residual)).T).T
        else:
            noise = self.noise.sigma * scales[:, None] * rng.standard_normal((len(estimates), n))
        noise += (estimates @ model.triangle.T - noise @ model.basis) @ model.basis.T
        return {"y": design.restored(noise + design.response_mean)}

    def notes(self, problem: Problem) -> list[str]:
        model = self.model
        notes = [_SIGMA_UNUSED] * (model.design.robust and self.noise.source == "given")
        notes += sandwich_notes(model, problem) + few_rows_notes(model)
        notes += gap_notes(model.design, model.active, model.design.reflect(model.residual))
        return notes + model_notes(model) + residual_notes(model)

    @property
    def influence(self) -> Floats:
        return self.model.target.functions

    @property
    def statistic_noise(self) -> Floats:
        return self.added.values
