"""What the selectors of a linear model share: from selected columns to a `Selection`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.conditionings.any_event import AnyEvent
from bayes_posi.core.event import Event
from bayes_posi.core.polyhedra import Procedure, SameOutcome, SameSelection
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.core.statistic import Statistic
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.design import Design
from bayes_posi.diagnostics.advice import NOTHING, model_notes
from bayes_posi.diagnostics.model_checks import residual_notes
from bayes_posi.diagnostics.rare_features import few_rows_notes, sandwich_notes
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.models.sandwich import linear_sandwich, with_sandwich
from bayes_posi.regression.response_noise import ResponseNoise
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
    dependent = np.abs(np.diag(model.triangle)) <= COLLINEAR * linalg.norm(model.triangle, axis=0)
    if dependent.any():
        raise InputError(
            f"The selected feature {design.names[model.active[dependent.argmax()]]!r} is constant, "
            "or collinear with those before it, so it has no coefficient of its own. Drop it."
        )
    return model


def linear_selection(
    selector: Selector,
    model: LinearModel,
    conditioning: Conditioning,
    noise: Noise,
    *,
    coef: Floats | None = None,
    subgradient: Floats | None = None,
    lam: float | None = None,
    lam_rule: str = "given",
    settings: dict[str, Any] | None = None,
    notes: Sequence[str] | None = None,
    advice: str = "",
) -> Selection:
    """The other arguments are the attributes of `Selection`.

    Args:
        coef: By default, least squares.
        notes: By default just one, if nothing was selected, which ends with `advice`.
    """
    design, settings = model.design, settings or {}
    if coef is None:
        coef = np.zeros(len(model.weights))
        coef[model.active] = model.estimate
    if notes is None:
        notes = [f"{NOTHING} {advice}".strip()] * (not len(model.active))
    if isinstance(added := design.added, ResponseNoise):
        design, model, noise = added.observed, replace(model, design=added.observed), added.level
        settings, notes = settings | added.settings, [*notes, added.note]
    statistic = Statistic(
        design.y,
        noise.sigma,
        freedom=noise.freedom,
        intercept=design.intercept,
        level=design.response_mean,
    )
    facts = {name: value for name, value in settings.items() if np.isscalar(value)}
    provenance = Provenance(
        selector, model, approximations=(TWO_VALUES,) * design.two_valued, facts=facts
    )
    problem = Problem(statistic, conditioning, model.target, model.candidates)
    if isinstance(added, ResponseNoise):
        problem = added.on(problem)
    if design.robust:
        problem, provenance = with_sandwich(
            problem, provenance, model.design.clusters, linear_sandwich(model)
        )
        notes = [*notes, _SIGMA_UNUSED] if noise.source == "given" else notes
    notes = [*notes, *sandwich_notes(model, problem), *few_rows_notes(model)]
    return Selection(
        *(coef, subgradient, lam, lam_rule, noise.sigma, noise.source),
        (*design.notes, *notes, *model_notes(model), *residual_notes(model)),
        problem,
        provenance,
        settings,
    )
