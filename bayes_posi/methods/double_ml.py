"""Double machine learning in the partially linear model (Chernozhukov et al., 2018)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited, Work, cite
from bayes_posi._support.progress import progress_bar
from bayes_posi.design.formulas import takes_formula
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result
from bayes_posi.treatments.controls import PLUG_IN_PENALTY, control_weights, refuse_determined
from bayes_posi.treatments.data import TreatmentData, treatment_data
from bayes_posi.treatments.effects import (
    Effects,
    Steps,
    curvature_notes,
    effects_result,
    omission_notes,
    partialled_effects,
)
from bayes_posi.treatments.folds import as_labels, splits_of
from bayes_posi.treatments.learners import (
    OWN_LASSO,
    Prediction,
    checked_learner,
    predictions,
    title_of,
    weight_argument,
)

_CHERNOZHUKOV_2018 = Work(
    "Chernozhukov et al., 2018",
    "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., Hansen, C., Newey, W. and Robins, "
    "J. (2018). Double/debiased machine learning for treatment and structural parameters. The "
    "Econometrics Journal 21, C1-C68.",
)
_METHOD = Method(
    "double_ml",
    "Double machine learning",
    cite("double machine learning, by partialling out", _CHERNOZHUKOV_2018),
    "asymptotic",
    "It assumes that the learners miss little of how the controls bear on y and the treatments.",
    ("it assumes that the learners are accurate",),
)
_WORSE_THAN_THE_MEAN = 1.25
_SWEPT_FIRST = (
    "The effects were swept out before the learner saw the controls, so it cannot learn a curve in "
    "their own values. Add any such terms to X, as a formula's splines do."
)
_ONE_WAY_FOLDS = "The errors allow for both sets of clusters, but the folds keep only one whole."


@takes_formula
def double_ml(
    X: Any,
    y: Any,
    treatment: Any,
    *,
    alpha: float = 0.05,
    learner: Any = "lasso",
    treatment_learner: Any = None,
    folds: Any = 5,
    repeats: int | None = None,
    controls: Any = None,
    penalty_weights: Any = None,
    errors: str = "robust",
    cluster: Any = None,
    absorb: Any = None,
    sample_weight: Any = None,
    missing: str = "error",
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """The effect of each treatment on y, where the controls may act in any way that can be learnt.

    In each fold, y and the treatments are predicted from the controls by learners trained on the
    other folds. The estimate is least squares of the residuals of y on those of the treatments. The
    other arguments are those of `double_selection`.

    Args:
        learner: "lasso" is least squares on the controls that double selection keeps in the
            training rows. "forest" is a random forest. Or any scikit-learn regressor or pipeline,
            which is copied, and is seeded by `seed` if it has no `random_state` of its own.
        treatment_learner: By default `learner`. For a treatment of two values it may be a
            classifier, whose probabilities are used.
        folds: How many; or a label for each row, a scikit-learn splitter, or (train, test) pairs of
            row numbers, with one list of pairs for each split if there are several.
        repeats: How many random splits into that many folds (default 5). Each figure in the summary
            is the median over the splits.
        controls: Offer the learners only these columns.
        penalty_weights: For the learner "lasso".

    Raises:
        InputError: If the input cannot be used, or the controls determine a treatment.
    """
    alpha = checks.error_rate(alpha)
    fold_rng, rng = np.random.default_rng(checks.count("seed", seed, 0)).spawn(2)
    first = second = checked_learner("learner", learner)
    if treatment_learner is not None:
        second = checked_learner("treatment_learner", treatment_learner)
    own = [model is OWN_LASSO for model in (first, second)]
    if penalty_weights is not None and not any(own):
        raise InputError('penalty_weights is for learner="lasso". Leave it out.')
    rows = {"sample_weight": sample_weight, "missing": missing, "errors": errors, "absorb": absorb}
    beside = {"folds": as_labels(folds)}
    data = treatment_data(X, y, treatment, controls, cluster=cluster, beside=beside, **rows)
    refuse_determined(data)
    splits = splits_of(data, folds, repeats, fold_rng)
    weights = control_weights(data, penalty_weights)
    _require_learnable(data, splits)
    learners = [first, *[second] * len(data.treatment_names)]

    effects, fits = [], []
    with progress_bar("Cross-fitting", sum(split.max() + 1 for split in splits), progress) as bar:
        for split in splits:
            predicted = np.empty(data.responses.shape)
            for test in (split == fold for fold in range(split.max() + 1)):
                fits.append(predictions(data, learners, test, weights, rng))
                predicted[test] = np.column_stack([fit.values for fit in fits[-1]])
                bar.update()
            size = np.min([[fit.size for fit in each] for each in fits[-split.max() - 1 :]], axis=1)
            effects.append(_effects(data, predicted, size.mean(), len(size)))

    count, estimates = int(splits[0].max()) + 1, np.array([each.estimate for each in effects])
    titles = [title_of(first), title_of(second)]
    kept = [_usually_kept(data, step) for step in zip(*fits, strict=True)]
    by_design = [
        name for name, weight in zip(data.control_names, weights, strict=True) if not weight
    ]
    lines = ["Those were kept in at least half of the fits."] * any(k is not None for k in kept)
    lines += [f"Kept by design: {checks.listing(by_design, 30)}."] * bool(by_design)
    lines += ["A learner with no list here was given every control."] * (None in kept)
    lines.append(f"Learner: {' and '.join(dict.fromkeys(titles))}; {len(splits)} x {count} folds.")
    notes = _learner_notes(data, learners, effects)
    notes += [_SWEPT_FIRST] * bool(data.effects and not all(own))
    notes += [_ONE_WAY_FOLDS] * bool(data.clusters and data.clusters.crossed)
    if all(own):
        middle = effects[np.argsort(estimates[:, 0])[len(effects) // 2]]
        notes += omission_notes(data, middle._replace(estimate=np.median(estimates, axis=0)))
        notes += curvature_notes(data, middle)
    settings = {
        "learner": titles[0],
        "treatment_learner": titles[1],
        "folds": count,
        "repeats": len(splits),
        "estimates_by_split": dict(zip(data.treatment_names, estimates.T.tolist(), strict=True)),
        "seed": int(seed),
    }
    steps = Steps(kept, _account(data, titles, any(own), count, len(splits)), lines)
    freedom = data.clusters.freedom if data.clusters else None
    return effects_result(
        _METHOD, data, effects, freedom, steps, settings, notes, alpha=alpha, rng=rng
    )


def _require_learnable(data: TreatmentData, splits: Sequence[Ints]) -> None:
    if min(len(split) - np.bincount(split).max() for split in splits) < 4:
        raise InputError("Some fold leaves under 4 rows to train on. Use double_selection.")
    if data.clusters is None:
        return
    W, codes = data.controls, data.clusters.codes[:, None]
    unusual = np.median(W, axis=0) != W
    last = np.where(unusual, codes, -1).max(axis=0)
    private = np.where(unusual, codes, data.clusters.count).min(axis=0) == last
    if 2 * len(np.unique(last[private])) >= data.clusters.count:
        raise InputError(
            f"Controls such as {data.control_names[private.argmax()]!r} each belong to one "
            "cluster, as fixed effects do. A cluster is predicted from the others, so they could "
            "never be adjusted for. Pass those labels as absorb (--absorb) instead."
        )


def _effects(data: TreatmentData, predicted: Floats, size: float, folds: int) -> Effects:
    """The rows' residuals share fits, so they are correlated, and the usual variance omits that.

    For least squares with `size` coefficients for each training row, it is known to first order:
    the squared correlations within a fold, and between folds that train on each other.
    """
    leftovers = (data.responses - predicted) * np.sqrt(data.weights)[:, None]
    if (column := data.first_determined(leftovers)) is not None:
        raise data.determined(column, "the controls and any other treatments")
    effects = partialled_effects(data, leftovers, None)
    share = size * (1 / (folds - 1) + (folds / (folds - 1)) ** 2)
    return effects._replace(factor=effects.factor * np.sqrt(1 + share))


def _usually_kept(data: TreatmentData, fits: Sequence[Prediction]) -> list[str] | None:
    used = [fit.used for fit in fits if fit.used is not None]
    if len(used) < len(fits):
        return None
    return [data.control_names[j] for j in np.flatnonzero(np.mean(used, axis=0) >= 0.5)]


def _learner_notes(
    data: TreatmentData, learners: Sequence[Any], effects: Sequence[Effects]
) -> list[str]:
    names, notes = ["y", *data.treatment_names], []
    unexplained = np.median([each.unexplained for each in effects], axis=0)
    if poor := [names[k] for k in np.flatnonzero(unexplained > _WORSE_THAN_THE_MEAN)]:
        notes.append(
            f"The learner predicts {checks.listing(poor)} worse than its mean does, so it overfits "
            "and the estimate may be biased. Regularize it more, or use another."
        )
    if data.weighted and not all(m is OWN_LASSO or weight_argument(m) for m in learners):
        notes.append("A learner takes no sample_weight, so it was trained without the weights.")
    if len(effects) > 1:
        spread = np.std([each.estimate for each in effects], axis=0, ddof=1)
        errors = np.median([each.errors for each in effects], axis=0)
        if unsteady := [
            names[k + 1] for k in np.flatnonzero(spread > errors * len(effects) ** 0.5 / 3)
        ]:
            notes.append(
                f"The estimate for {checks.listing(unsteady)} changes much from split to split, "
                "and would with another seed. Raise repeats."
            )
    return notes


def _account(data: TreatmentData, titles: list[str], own: bool, folds: int, repeats: int) -> Cited:
    by = titles[0] if titles[0] == titles[1] else f"{titles[0]} and {titles[1]}, in that order"
    text = (
        f"We predicted the response and the treatments from {len(data.control_names):,} controls "
        f"by {by}, with {folds}-fold cross-fitting"
    )
    text += f", and took medians over {repeats} splits." if repeats > 1 else "."
    text += f" Least squares followed the lassos, which had {PLUG_IN_PENALTY.text}." * own
    if data.clusters:
        text += f" Folds and standard errors respect {data.clusters.title}."
    else:
        text += " Standard errors allow for unequal variances." * data.robust
    return Cited(text, PLUG_IN_PENALTY.references * own)
