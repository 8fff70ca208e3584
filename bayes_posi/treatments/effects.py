"""The effects of treatments once the controls are partialled out, and their `Result`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.design_freedom import DesignFreedom
from bayes_posi.design.gaps import dependence_notes
from bayes_posi.design.leverage import Leverage
from bayes_posi.laws.estimated_variance import Freedom, t_quantile
from bayes_posi.models.sandwich import sandwich
from bayes_posi.pivots.textbook import t_table
from bayes_posi.results.assemble import Method, Subject, make_result
from bayes_posi.results.bootstrap import BootstrapSample
from bayes_posi.results.result import Result
from bayes_posi.treatments.data import TreatmentData

_TARGET = "the change in the mean of y for a unit of each treatment, with the controls held fixed"
_CAUSAL = (
    "An estimate is a causal effect only if every confounder is among the controls, and no control "
    "is itself affected by a treatment. The data cannot show that."
)
_CAUSAL_LIMIT = "a causal reading needs every confounder to be among the controls"
_DRAWS = 20_000  # of the estimates' errors, for joint regions
_NEARLY_DETERMINED = 0.01
_FALSE_ALARM_RATE = 0.01
_MOST_NAMED = 30
_NEARLY_ALONE = 0.9


class Effects(NamedTuple):
    """The `estimate` is `functions @ y`. Its covariance is F F' for `factor` F.

    Attributes:
        residual: On the scale of the noise: with any correction for leverage.
        unexplained: For y and each treatment, the share of its variance that the controls leave.
        freedom: That of robust errors.
    """

    estimate: Floats
    factor: Floats
    functions: Floats
    residual: Floats
    unexplained: Floats
    freedom: DesignFreedom | None

    @property
    def errors(self) -> Floats:
        return linalg.norm(self.factor, axis=1)


def partialled_effects(data: TreatmentData, leftovers: Floats, basis: Floats | None) -> Effects:
    """Regress what is left of y on what is left of the treatments.

    `basis` spans the controls that least squares took out. It is None after cross-fitting.
    """
    own, triangle = linalg.qr(leftovers[:, 1:], mode="economic")
    functions, y = linalg.solve_triangular(triangle, own.T), leftovers[:, 0]
    residual, fit = y - own @ (own.T @ y), own if basis is None else np.hstack([basis, own])
    if linalg.norm(residual) <= COLLINEAR * linalg.norm(data.centred[:, 0]):
        raise InputError(
            "The treatments and the controls fit y exactly, so there is no noise to measure. Check "
            "that the response is not among the columns of X."
        )
    freedom = None
    if not data.robust:
        factor = functions * linalg.norm(residual) / np.sqrt(len(y) - fit.shape[1] - data.absorbed)
    else:
        leverage = Leverage(fit, data.clusters)
        if basis is None:
            _require_several(data, own)
        if (unit := leverage.indispensable(own)) is not None:
            raise _rests_on(data, unit)
        scores = fit * residual[:, None]
        factor, freedom = sandwich(
            leverage, scores, fit.T @ functions.T, data.weights, data.effects
        )
        # A cross-fitted residual is out of sample already. Only clusters need more, being few.
        if basis is None and not data.clusters:
            factor = functions * residual * np.sqrt(1 + data.absorbed / (len(y) - data.absorbed))
        else:
            residual = leverage.left_out(residual)
    unexplained = (linalg.norm(leftovers, axis=0) / linalg.norm(data.centred, axis=0)) ** 2
    return Effects(functions @ y, factor, functions, residual, unexplained, freedom)


def summed_by_unit(data: TreatmentData, rows: Floats) -> Floats:
    return np.array([np.bincount(data.units, row) for row in rows])


def _require_several(data: TreatmentData, own: Floats) -> None:
    """Cross-fitting blurs a leverage of 1 a little."""
    shares = summed_by_unit(data, own.T**2).max(axis=0)
    if shares.max() > _NEARLY_ALONE:
        raise _rests_on(data, int(shares.argmax()))


def _rests_on(data: TreatmentData, number: int) -> InputError:
    unit, units = f"data row {np.flatnonzero(data.kept)[number] + 1}", "rows"
    if data.clusters:
        unit, units = f"the cluster {data.clusters.labels[number]!r}", "clusters"
    return InputError(
        f"Without {unit} an effect could not be estimated at all, as when it alone was treated. "
        f"Its noise cannot be told from the effect, so robust errors do not exist: that takes "
        f"several treated and several untreated {units}, and more {units} than controls."
    )


class Steps(NamedTuple):
    """How the controls were dealt with.

    Attributes:
        kept: For y and then each treatment, the controls that its step kept; None if not known.
        account: Sentences for a methods paragraph.
        lines: What to print on it, below the table.
    """

    kept: Sequence[list[str] | None]
    account: Cited
    lines: Sequence[str]


def effects_result(
    method: Method,
    data: TreatmentData,
    splits: Sequence[Effects],
    freedom: int | None,
    steps: Steps,
    settings: dict[str, Any],
    notes: Sequence[str],
    *,
    alpha: float,
    rng: np.random.Generator,
) -> Result:
    """The result for the treatments. Each figure is the median over `splits`, as in DoubleML.

    `freedom` is the textbook's. Robust errors have their own, from the design.
    """
    design = splits[0].freedom
    robust = Freedom(design.each, design) if design else None
    table, errors = _median_table(splits, robust.each if robust else freedom, alpha)
    unexplained = np.median([split.unexplained for split in splits], axis=0)
    names, n, p = data.treatment_names, len(data.weights), len(data.control_names)
    noise = "robust errors" if data.robust else "errors of one variance"
    if data.clusters:
        noise = f"errors robust to {data.clusters.title}"
    kept = [
        f"Kept for {label}: {listing(chosen, _MOST_NAMED) or 'none'}."
        for label, chosen in zip(["y", *map(repr, names)], steps.kept, strict=True)
        if chosen is not None
    ]
    shares = ", ".join(
        f"{max(1 - share, 0):.0%} of {label}"
        for label, share in zip(["y", *map(repr, names)], unexplained, strict=True)
    )
    facts = {
        "selector": None,
        "n": n,
        "dropped": int(np.sum(~data.kept)),
        "p": p + len(names),
        "intercept": True,
        "weighted": data.weighted,
        **data.coding.facts,
        **(data.effects.facts if data.effects else {}),
        "errors": "robust" if data.robust else "constant",
        "clusters": data.clusters and data.clusters.count,
        "freedom": freedom,
        "treatments": names,
        "kept_for_response": steps.kept[0],
        "kept_for_treatments": dict(zip(names, steps.kept[1:], strict=True)),
    }
    if robust:
        facts["degrees_of_freedom"] = dict(zip(names, robust.each.tolist(), strict=True))
    lines = [method.caveat, *kept, *steps.lines, f"The controls explain {shares}, by variance."]
    notes = [*notes, *_precision_notes(data, splits[0], unexplained[1:])]
    notes += dependence_notes(
        data.coding.gaps, splits[0].residual, data.centred[:, 1:], data.clusters
    )
    subject = Subject(
        _TARGET,
        f"{len(names)} treatment(s) and {p:,} controls on {n:,} rows; {noise}.",
        facts | settings,
        [*data.notes, *notes, _CAUSAL],
        Cited(f"a model that is linear in {listing(names, _MOST_NAMED)}"),
        None,
        steps.account,
    )
    return make_result(
        method._replace(caveat="\n".join(lines), limits=(*method.limits, _CAUSAL_LIMIT)),
        subject,
        table.assign(standard_error=errors).set_axis(names),
        [table["estimate"], errors],
        alpha=alpha,
        sample=BootstrapSample(
            _error_draws(splits, errors, None if robust else freedom, rng), alpha
        ),
        freedom=robust,
    )


def omission_notes(data: TreatmentData, effects: Effects) -> list[str]:
    """Notes on estimates that fitting every control would change more than chance explains."""
    basis = data.full_basis
    if basis is None or 2 * basis.shape[1] > len(basis):
        return []
    leftovers = data.centred - basis @ (basis.T @ data.centred)
    own, triangle = linalg.qr(leftovers[:, 1:], mode="economic")
    functions = linalg.solve_triangular(triangle, own.T)
    full = functions @ leftovers[:, 0]
    scores = summed_by_unit(data, (functions - effects.functions) * effects.residual)
    freedom = data.clusters.freedom if data.clusters else None
    chance = t_quantile(freedom, _FALSE_ALARM_RATE / len(full)) * linalg.norm(scores, axis=1)
    return [
        f"With every control in the model, the estimate for {data.treatment_names[k]!r} is "
        f"{full[k]:.4g}, farther away than chance explains. Controls that were left out seem to "
        "matter together, so do not trust this interval. Keep them all: double_selection with "
        "controls= (--controls), or with penalty_weights of 0 (--unpenalized)."
        for k in np.flatnonzero(
            np.abs(full - effects.estimate) > np.maximum(chance, effects.errors / 2)
        )
    ]


def curvature_notes(data: TreatmentData, effects: Effects) -> list[str]:
    """A note if, after a linear adjustment, a control's square predicts y and a treatment."""
    W, roots = data.controls, np.sqrt(data.weights)[:, None]
    tried = np.flatnonzero(((W.min(axis=0) < W) & (W.max(axis=0) > W)).any(axis=0))
    squares = data.whitened((data.standardized[:, tried] / roots) ** 2)

    def sizes(residual: Floats) -> Floats:
        scores = summed_by_unit(data, squares.T * residual).reshape(len(tried), -1)
        return np.abs(scores.sum(axis=1)) / np.maximum(linalg.norm(scores, axis=1), 1e-300)

    if not len(tried):
        return []
    # The two tests are independent, so each needs only the root of the level.
    cutoff = t_quantile(None, (_FALSE_ALARM_RATE / len(tried) / len(effects.estimate)) ** 0.5)
    both = np.minimum(sizes(effects.residual), np.max([sizes(f) for f in effects.functions], 0))
    curved = [data.control_names[j] for j in tried[both > cutoff]]
    return [
        f"The square of {listing(curved)} seems to predict both y and a treatment, so a linear "
        "adjustment leaves some confounding. Add such terms to X, or use double_ml with a learner "
        'such as "forest".'
    ] * bool(curved)


def _median_table(
    splits: Sequence[Effects], freedom: Any, alpha: float
) -> tuple[pd.DataFrame, Floats]:
    tables = [t_table(split.estimate, split.errors, freedom, alpha) for split in splits]
    table = pd.DataFrame(np.median(tables, axis=0), columns=tables[0].columns)
    reach = np.median([split.estimate + 1.96 * split.errors for split in splits], axis=0)
    return table, (reach - table["estimate"].to_numpy()) / 1.96


def _error_draws(
    splits: Sequence[Effects], errors: Floats, freedom: int | None, rng: np.random.Generator
) -> Floats:
    """Draws from the multivariate t law, with the splits' mean correlation."""
    factor = np.hstack([split.factor / split.errors[:, None] for split in splits])
    root = np.transpose(np.linalg.qr(factor.T, mode="r")) * (errors[:, None] / np.sqrt(len(splits)))
    draws = root @ rng.standard_normal((root.shape[1], _DRAWS))
    return draws / np.sqrt(rng.chisquare(freedom, _DRAWS) / freedom) if freedom else draws


def _precision_notes(data: TreatmentData, effects: Effects, unexplained: Floats) -> list[str]:
    names, notes = np.array(data.treatment_names, dtype=object), []
    if (tight := unexplained < _NEARLY_DETERMINED).any():
        notes.append(
            f"The controls nearly determine {listing(names[tight])}: they leave under "
            f"{_NEARLY_DETERMINED:.0%} of its variance. The estimate rests on that remainder, "
            "which may be mere rounding or the error of a fit. Check that no control restates it."
        )
    if effects.freedom is not None:
        notes += effects.freedom.few_units_notes(data.treatment_names, data.clusters is not None)
    return notes
