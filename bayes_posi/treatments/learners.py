"""Predictions of the response and the treatments from the controls, for rows not trained on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.treatments.controls import select_controls, union_of
from bayes_posi.treatments.data import TreatmentData

OWN_LASSO = "lasso"


class Prediction(NamedTuple):
    """Predicted `values`, and which controls were `used`, if the learner tells.

    Attributes:
        size: For our own lasso, the coefficients that were fitted, for each training row.
    """

    values: Floats
    used: Bools | None
    size: float = 0.0


def checked_learner(role: str, learner: Any) -> Any:
    """`OWN_LASSO`, or a scikit-learn estimator."""
    if isinstance(learner, str):
        if checks.choice(f"{role}, if a name,", learner, (OWN_LASSO, "forest")) == OWN_LASSO:
            return OWN_LASSO
        from sklearn.ensemble import RandomForestRegressor

        return RandomForestRegressor(min_samples_leaf=5, max_features=0.5)
    needs = ("fit", "predict", "get_params")
    if isinstance(learner, type) or not all(hasattr(learner, name) for name in needs):
        raise InputError(
            f'{role} must be "lasso", "forest" or a scikit-learn regressor, such as '
            f"RandomForestRegressor(); got {learner!r}."
        )
    return learner


def title_of(learner: Any) -> str:
    return "lasso" if learner is OWN_LASSO else type(_last_step(learner)).__name__


def weight_argument(learner: Any) -> str | None:
    """The name under which its `fit` takes the rows' weights, if it does."""
    if not has_fit_parameter(_last_step(learner), "sample_weight"):
        return None
    return (f"{learner.steps[-1][0]}__" if isinstance(learner, Pipeline) else "") + "sample_weight"


def predictions(
    data: TreatmentData,
    learners: Sequence[Any],
    test: Bools,
    weights: Floats,
    rng: np.random.Generator,
) -> list[Prediction]:
    """A prediction of each response, by its own learner. `weights` are the penalty's."""
    training, controls = data.rows(np.flatnonzero(~test)), data.controls[test]
    own = [k for k, learner in enumerate(learners) if learner is OWN_LASSO or not len(weights)]
    found = dict(zip(own, _by_lasso(training, own, controls, weights, rng), strict=True))
    return [
        found[k] if k in found else _by_learner(training, k, controls, learner, rng)
        for k, learner in enumerate(learners)
    ]


def _by_lasso(
    training: TreatmentData,
    responses: list[int],
    controls: Floats,
    weights: Floats,
    rng: np.random.Generator,
) -> list[Prediction]:
    """Least squares on the controls of all the lassos, so that only what all miss is left in."""
    if not responses:
        return []
    steps = select_controls(training, responses, weights, "theory", rng)
    union = union_of(training, steps, weights)
    X, means = training.controls[:, union], training.mean(training.controls[:, union])
    whitened = training.whitened(X)
    lengths = np.linalg.norm(whitened, axis=0)
    lengths[lengths == 0] = np.inf
    coef, _, rank, _ = np.linalg.lstsq(whitened / lengths, training.centred, rcond=COLLINEAR)
    values = training.mean(training.responses) + (controls[:, union] - means) / lengths @ coef
    return [
        Prediction(values[:, k], _marked(step, len(weights)), (int(rank) + 1) / len(X))
        for k, step in zip(responses, steps, strict=True)
    ]


def _marked(columns: Ints, size: int) -> Bools:
    return np.bincount(columns, minlength=size) > 0


def _by_learner(
    training: TreatmentData, response: int, controls: Floats, learner: Any, rng: np.random.Generator
) -> Prediction:
    model, y = clone(learner), training.responses[:, response]
    name = ["y", *training.treatment_names][response]
    parameters = model.get_params()
    unseeded = [k for k, v in parameters.items() if k.endswith("random_state") and v is None]
    model.set_params(**{key: int(rng.integers(2**31)) for key in unseeded})
    known, new = training.controls, controls
    if any(isinstance(part, ColumnTransformer) for part in parameters.values()):
        known, new = (pd.DataFrame(X, columns=training.control_names) for X in (known, new))
    argument = weight_argument(model) if training.weighted else None
    options = {argument: training.weights} if argument else {}
    classifies = hasattr(model, "__sklearn_tags__") and is_classifier(model)
    if classifies and (len(np.unique(y)) != 2 or not hasattr(model, "predict_proba")):
        raise InputError(
            f"{title_of(learner)} is a classifier, which needs predict_proba, and {name!r} to have "
            "two values in the training rows of every fold. Use a regressor."
        )
    try:
        if classifies:
            chance = model.fit(known, 1 * (y > y.min()), **options).predict_proba(new)[:, 1]
            values = y.min() + np.ptp(y) * chance
        else:
            model.fit(known, y, **options)
            values = np.asarray(model.predict(new), dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{title_of(learner)} failed to predict {name!r}: {error} Mend it, or use another."
        ) from error
    if values.shape != (len(new),) or not np.isfinite(values).all():
        raise InputError(
            f"{title_of(learner)} did not give one finite prediction of {name!r} for each row. "
            "Use another learner."
        )
    return Prediction(values, _used(getattr(model, "best_estimator_", model), training))


def _used(model: Any, training: TreatmentData) -> Bools | None:
    """The controls that a linear model uses, if its columns are still the controls."""
    names, coef = training.control_names, getattr(_last_step(model), "coef_", None)
    if coef is None or np.size(coef) != len(names):
        return None
    if isinstance(model, Pipeline) and len(model) > 1:
        try:
            if list(model[:-1].get_feature_names_out(names)) != names:
                return None
        except (AttributeError, ValueError):
            return None
    return np.ravel(coef) != 0


def _last_step(learner: Any) -> Any:
    return learner[-1] if isinstance(learner, Pipeline) else learner
