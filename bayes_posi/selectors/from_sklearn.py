"""A selection from a lasso, an elastic net or a tree that scikit-learn has fitted."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import linear_model, preprocessing
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeRegressor

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.core.exhibits import Curve
from bayes_posi.core.selection import Selection, provenance_of, with_search
from bayes_posi.design.containers import frame_of, is_unlabelled
from bayes_posi.design.design import Scales
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.frames import checked_data
from bayes_posi.design.matrix import column_lengths
from bayes_posi.models.selected_model import regression_of
from bayes_posi.selectors.elastic_net import elastic_net
from bayes_posi.selectors.lasso import lasso
from bayes_posi.selectors.regression_tree import fitted_tree_selection
from bayes_posi.selectors.sklearn_logistic import logistic_selection
from bayes_posi.tuning.penalty import SQUARED_ERROR

_MODELS = (
    *(linear_model.ElasticNet, linear_model.ElasticNetCV, linear_model.LassoCV),
    *(linear_model.LassoLars, linear_model.LassoLarsCV),
)
_LOGISTIC = (linear_model.LogisticRegression, linear_model.LogisticRegressionCV)
_SCALERS = (
    *(preprocessing.StandardScaler, preprocessing.RobustScaler),
    *(preprocessing.MinMaxScaler, preprocessing.MaxAbsScaler),
)
_SINGLE_PRECISION = 1e-4
_LARS_MISSED = (
    "The model's coefficients do not solve the lasso on these data. With positive=True LARS often "
    "misses the solution, or else it was fitted on other data. Inference is for the exact solution."
)


@takes_formula
def from_sklearn(
    model: Any,
    X: Any,
    y: Any,
    *,
    sigma: float | None = None,
    sample_weight: Any = None,
    errors: str = "constant",
    cluster: Any = None,
    seed: int = 0,
) -> Selection:
    """The selection of a fitted scikit-learn model, solved again until it is exact.

    A note says so if that changes the selected features. The other arguments are those of `lasso`.

    Args:
        model: A fitted `Lasso`, `LassoLars`, `ElasticNet` or l1 `LogisticRegression`, one of
            their `CV` forms, or scalers and one of those in any nesting of pipelines and searches
            such as `GridSearchCV`. A `DecisionTreeRegressor` gives what `regression_tree` does.
        X: The features that it was fitted on; for a pipeline, before scaling.
        y: The response that it was fitted on.
        sample_weight: The weights that it was fitted with.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn.linear_model import Lasso
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> bp.from_sklearn(Lasso(alpha=100).fit(X, y), X, y).selected
        ['bmi', 'bp', 's1', 's3', 's6']
    """
    steps, searched = _steps(model)
    *scalers, fit = steps or [None]
    if isinstance(fit, DecisionTreeRegressor):
        plain = sample_weight is None and cluster is None and errors == "constant"
        return _tree_selection(fit, scalers, X, y, sigma, searched, plain)
    _refuse_other_models(fit)
    size = np.size(fit.coef_)
    _refuse_other_columns(X, [*scalers, fit][0], size)
    scales, offsets = _affine_map(scalers, size)
    coef = np.ravel(fit.coef_) / scales
    options = {"sigma": sigma, "sample_weight": sample_weight, "seed": seed}
    options |= {"errors": errors, "cluster": cluster}
    options |= {"standardize": Scales(scales) if scalers else False}
    solve = logistic_selection if isinstance(fit, _LOGISTIC) else _linear_selection
    selection = solve(fit, X, y, scales, offsets, options)
    if np.ndim(getattr(fit, "mse_path_", ())) == 2:
        lams = np.ravel(getattr(fit, "cv_alphas_", fit.alphas_))
        order = np.argsort(-lams)[: np.count_nonzero(lams)]
        curve = Curve.of(fit.mse_path_[order].T, lams[order], SQUARED_ERROR)
        selection = with_search(selection, provenance_of(selection).search._replace(curve=curve))
    tuned = searched or hasattr(fit, "alpha_") or hasattr(fit, "C_")
    rule = "information criterion" if hasattr(fit, "criterion_") else "cvmin" if tuned else "given"
    return replace(selection, lam_rule=rule, notes=selection.notes + _changes(selection, coef, fit))


def _steps(model: Any) -> tuple[list[Any], bool]:
    """The fitted steps inside any pipelines and searches, and whether a search chose among them."""
    if hasattr(model, "best_estimator_"):
        return _steps(model.best_estimator_)[0], True
    if hasattr(model, "refit") and hasattr(model, "estimator"):
        raise InputError(
            f"This {type(model).__name__} holds no fitted model. Fit it, with refit=True."
        )
    if not isinstance(model, Pipeline):
        return [model] * (model not in (None, "passthrough")), False
    parts = [_steps(step) for _, step in model.steps]
    return [step for steps, _ in parts for step in steps], any(searched for _, searched in parts)


def _tree_selection(
    fit: Any, scalers: list[Any], X: Any, y: Any, sigma: Any, searched: bool, plain: bool
) -> Selection:
    if not hasattr(fit, "tree_"):
        raise InputError(f"This {type(fit).__name__} is not fitted. Call fit(X, y) on it first.")
    if not plain:
        raise InputError("A tree takes no sample_weight, errors or cluster. Leave those out.")
    size = fit.n_features_in_
    _refuse_other_columns(X, [*scalers, fit][0], size)
    _affine_map(scalers, size)  # for its refusal
    data = checked_data(X, y)
    if data.categories:
        raise InputError("X has categories, which the model did not see. Pass the X that it saw.")
    scaled = data.X.copy()  # a scaler may work in place
    with ignoring(UserWarning, "X does not have valid feature names"):
        for scaler in scalers:
            scaled = np.asarray(scaler.transform(scaled))
    return fitted_tree_selection(fit, data, scaled, sigma, searched)


def _linear_selection(
    fit: Any, X: Any, y: Any, scales: Floats, offsets: Floats, options: dict[str, Any]
) -> Selection:
    lam, l1_ratio = (getattr(fit, f"{k}_", getattr(fit, k, 1.0)) for k in ("alpha", "l1_ratio"))
    lam = checks.positive("The model's alpha", lam, "With no penalty, nothing is selected out.")
    # Centred columns give the same coefficients with an intercept as without.
    options = options | {"lam": lam, "intercept": bool(fit.fit_intercept or offsets.any())}
    if l1_ratio == 1:
        selection = lasso(X, y, positive=bool(fit.positive), **options)
    elif fit.positive:
        raise InputError("positive=True is for the lasso, and not an elastic net. Use l1_ratio=1.")
    else:
        selection = elastic_net(X, y, l1_ratio=l1_ratio, **options)

    design = regression_of(selection).design
    if len(design.names) != len(scales):
        raise InputError("X has categories, which the model did not see. Pass the X that it saw.")
    shifts = (design.column_means - offsets) / scales
    n = len(design.y)
    centred = design.matrix - np.full(n, 1 / n) @ design.matrix
    spreads = design.mean_weight * column_lengths(centred) / np.sqrt(n)
    if not fit.fit_intercept and (np.abs(shifts) > _SINGLE_PRECISION * spreads + 1e-12).any():
        raise InputError(
            "The scaler shifts the columns without centring them, and the model has no intercept. "
            "Set fit_intercept=True, or pass the scaled X with the pipeline's last step."
        )
    terms = np.r_[design.response_mean, -np.ravel(fit.intercept_), -shifts * np.ravel(fit.coef_)]
    off_level = abs(terms.sum()) > _SINGLE_PRECISION * (np.abs(terms).sum() + design.y.std())
    too_far = _is_too_far(fit, np.ravel(fit.coef_) / scales, selection, l1_ratio)
    may_miss = fit.positive and isinstance(fit, linear_model.Lars)
    if (fit.fit_intercept and off_level) or (too_far and not may_miss):
        raise InputError(
            "The model was not fitted on these data: its coefficients or its intercept do not suit "
            "them. Pass the X, y and sample_weight that it was fitted on."
        )
    return replace(selection, notes=selection.notes + (_LARS_MISSED,) * too_far)


def _is_too_far(fit: Any, coef: Floats, selection: Selection, l1_ratio: float) -> bool:
    """However loose the fit, its duality gap bounds how far its objective is from the least."""
    design = regression_of(selection).design

    def objective(coef: Floats) -> float:
        size = np.abs(coef * design.scales) / design.mean_weight
        residual = design.y - design.matrix @ (coef * design.scales)
        loss = np.mean(residual**2) / design.mean_weight
        return loss / 2 + selection.lam * np.sum(l1_ratio * size + (1 - l1_ratio) * size**2 / 2)

    stopped_early = np.max(fit.n_iter_) >= fit.max_iter
    gap = np.max(getattr(fit, "dual_gap_", np.inf if stopped_early else 0.0))
    excess = objective(coef) - objective(selection.coef)
    return bool(excess > 2 * gap + _SINGLE_PRECISION * objective(0 * coef))


def _refuse_other_models(fit: Any) -> None:
    if not isinstance(fit, _MODELS + _LOGISTIC) or "MultiTask" in type(fit).__name__:
        raise InputError(
            "from_sklearn takes a fitted Lasso, LassoCV, LassoLars, ElasticNet, l1 "
            "LogisticRegression or the like, a DecisionTreeRegressor, or a pipeline that ends in "
            "one; got "
            f"{type(fit).__name__}."
        )
    if not hasattr(fit, "coef_"):
        raise InputError(f"This {type(fit).__name__} is not fitted. Call fit(X, y) on it first.")
    if np.size(fit.coef_) != fit.n_features_in_:
        raise InputError("The model has several responses or classes. Fit one model for each.")
    if getattr(fit, "jitter", None):
        raise InputError("jitter changes what is selected. Fit without it.")


def _refuse_other_columns(X: Any, first_step: Any, size: int) -> None:
    frame = frame_of(sparse.csr_array((0, X.shape[-1])) if sparse.issparse(X) else X, "X")
    if frame.shape[1] != getattr(first_step, "n_features_in_", size):
        raise InputError(
            f"The model was fitted on {first_step.n_features_in_} features, and X has "
            f"{frame.shape[1]}. Pass the X that it was fitted on."
        )
    seen = list(getattr(first_step, "feature_names_in_", frame.columns))
    if not is_unlabelled(frame.columns) and seen != list(frame.columns):
        raise InputError(
            f"The model was fitted on the columns {checks.listing(seen)}, and X has others, or "
            "another order. Pass X[model.feature_names_in_]."
        )


def _affine_map(scalers: list[Any], size: int) -> tuple[Floats, Floats]:
    """The scalers, taken together, map X to (X - offsets) / scales."""
    scales, offsets = np.ones(size), np.zeros(size)
    for scaler in scalers:
        if not isinstance(scaler, _SCALERS):
            raise InputError(
                f"The pipeline's {type(scaler).__name__} is not a scaler. If it does not look at "
                "y, use from_sklearn(pipeline[-1], pipeline[:-1].transform(X), y)."
            )
        scale = 1.0 if scaler.scale_ is None else scaler.scale_
        shift = getattr(scaler, "center_", None)
        if isinstance(scaler, preprocessing.MinMaxScaler):
            scale, shift = 1 / scale, -scaler.min_ / scale
        elif getattr(scaler, "with_mean", False):
            shift = scaler.mean_
        scales, offsets = scales * scale, offsets + scales * (0.0 if shift is None else shift)
    return scales, offsets


def _changes(selection: Selection, coef: Floats, fit: Any) -> tuple[str, ...]:
    changes = {
        "adds": (selection.coef != 0) & (coef == 0),
        "drops": (selection.coef == 0) & (coef != 0),
        "turns the sign of": selection.coef * coef < 0,
    }
    found = [
        f"{verb} {checks.listing(compress(selection.feature_names, which))}"
        for verb, which in changes.items()
        if which.any()
    ]
    cause = "scikit-learn's fit had not converged, and polishing it"
    if getattr(fit, "solver", "") == "liblinear" and fit.fit_intercept:
        cause = "Solving again"
    return (
        f"{cause} changed the active set: the exact "
        f"solution {' and '.join(found)}. Inference is for the exact solution.",
    ) * bool(found)
