"""The lasso that one of scikit-learn's l1 logistic regressions stands for."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.core.selection import Selection
from bayes_posi.design.containers import as_frame
from bayes_posi.families import response_columns as reading
from bayes_posi.selectors.lasso import lasso

_NEGLIGIBLE = 1e-3  # in the log likelihood of all the rows
_MARGIN = 10  # times the range of the runs, since a stochastic solver's error has a long tail
_RUNS, _RUNS_IF_LARGE, _LARGE = 50, 10, 100_000
_SOLVER_SETTINGS = (
    *("C", "penalty", "l1_ratio", "fit_intercept", "intercept_scaling"),
    *("solver", "tol", "max_iter"),
)
_PENALIZED_INTERCEPT = (
    "The solver liblinear penalizes the intercept. The problem was solved again with a free one, "
    'so the coefficients differ from scikit-learn\'s. solver="saga" leaves it free.'
)


def logistic_selection(
    fit: Any, X: Any, y: Any, scales: Floats, offsets: Floats, options: dict[str, Any]
) -> Selection:
    """`fit` saw (X - offsets) / scales. It minimizes C times the summed loss, plus the l1 norm."""
    _refuse_other_fits(fit, offsets)
    weights = options["sample_weight"]
    labelled, y = reading.is_labelled(y), reading.one_column(y, "y")
    weights = np.ones(len(y)) if weights is None else checks.finite_array("sample_weight", weights)
    total = weights.sum()
    lam = checks.positive("The model's 1 / C", _penalty(fit)) / checks.positive("The weight", total)
    if not y.astype(object).isin(fit.classes_.tolist()).all():
        raise InputError(
            f"The model's classes are {checks.listing(fit.classes_.tolist())}, and y holds other "
            "values. Pass the y that it was fitted on."
        )
    if fit.classes_.dtype.kind in "OU":  # its order of the words decides which is the event
        y = y.astype(object).astype(pd.CategoricalDtype(fit.classes_))
    if not labelled and isinstance(X, pd.DataFrame) and len(X) == len(y):
        y = y.set_axis(X.index)
    selection = lasso(
        X, y, family="logistic", lam=lam, intercept=bool(fit.fit_intercept), **options
    )
    if len(selection.coef) != len(scales):
        raise InputError("X has categories, which the model did not see. Pass the X that it saw.")
    if sparse.issparse(X) and not offsets.any():  # saga moves its intercept more slowly
        seen = sparse.csr_array(X) @ sparse.diags_array(1 / scales)
    else:
        seen = (as_frame(X, "X").to_numpy(float) - offsets) / scales
    exact = np.r_[selection.intercept + offsets @ selection.coef, selection.coef * scales]
    if _is_too_far(fit, seen, y.astype(object).to_numpy() == fit.classes_[1], weights, exact):
        raise InputError(
            "The model was not fitted on these data: its coefficients do not suit these data as "
            "well as those of a new fit. Pass the X, y and sample_weight that it was "
            "fitted on, such as the training rows alone, or fit it again on these."
        )
    notes = (_PENALIZED_INTERCEPT,) * _penalizes_intercept(fit)
    return replace(selection, notes=selection.notes + notes)


def _penalty(fit: Any) -> float:
    """1 / C, which scikit-learn calls alpha from version 1.10."""
    if hasattr(fit, "alpha_"):
        return np.ravel(fit.alpha_)[0]
    inverse = np.ravel(fit.C_)[0] if hasattr(fit, "C_") else getattr(fit, "C", "deprecated")
    return fit.alpha if isinstance(inverse, str) else 1 / inverse


def _is_too_far(fit: Any, X: Any, events: Bools, weights: Floats, exact: Floats) -> bool:
    """Whether the fit is far worse, by its own objective, than its solver gets on these data.

    The solvers record no duality gap, and `tol` does not bound their error, so they are run again.
    `exact` is the solution with a free intercept, which comes first.
    """
    penalties = np.full(len(exact), _penalty(fit))
    scaling: Any = getattr(fit, "intercept_scaling", "deprecated")
    penalties[0] *= _penalizes_intercept(fit) / (1 if scaling == "deprecated" else scaling)

    def objective(*parts: Floats) -> float:
        coef = np.concatenate([np.ravel(part) for part in parts])
        predictor = coef[0] + X @ coef[1:]
        loss = weights @ (np.logaddexp(0, predictor) - events * predictor)
        return (loss + penalties @ np.abs(coef)) / weights.mean()

    # The objective is quadratic near its least, and a solver can stop a few times tol from there.
    theirs = objective(fit.intercept_, fit.coef_) / (1 + 5 * fit.tol**2) - _NEGLIGIBLE
    if not penalties[0] and theirs <= objective(exact):
        return False
    # The spelling of the penalty depends on scikit-learn's version.
    settings = fit.get_params() | {"C": 1 / _penalty(fit), "penalty": "l1", "l1_ratio": 1}
    again = LogisticRegression()
    again.set_params(
        **{k: settings[k] for k in _SOLVER_SETTINGS if k in settings and hasattr(again, k)}
    )
    reached = []
    first = fit.random_state if isinstance(fit.random_state, Integral) else 0
    for seed in (first, *range(1, _RUNS if X.size < _LARGE else _RUNS_IF_LARGE)):
        with ignoring(UserWarning), ignoring(FutureWarning):
            again.set_params(random_state=seed).fit(X, events, sample_weight=weights)
        reached.append(objective(again.intercept_, again.coef_))
        if theirs <= max(reached) + _MARGIN * np.ptp(reached):
            return False
    return True


def _penalizes_intercept(fit: Any) -> bool:
    return bool(fit.fit_intercept and fit.solver == "liblinear")


def _refuse_other_fits(fit: Any, offsets: Floats) -> None:
    penalty = getattr(fit, "penalty", "deprecated")
    share = np.ravel(getattr(fit, "l1_ratio_", getattr(fit, "l1_ratio", 0)))[0]
    if penalty != "l1" and not (penalty in ("deprecated", "elasticnet") and share == 1):
        raise InputError(
            f"This {type(fit).__name__} does not have a pure l1 penalty. Fit it with l1_ratio=1 "
            '(penalty="l1" before scikit-learn 1.8) and solver="saga".'
        )
    if fit.class_weight is not None:
        raise InputError(
            "class_weight makes the weights depend on y, which changes what the coefficients mean. "
            "Fit without it: a rare outcome needs no balancing for its odds ratios."
        )
    if not getattr(fit, "refit", True):
        raise InputError("With refit=False the coefficients are no lasso's. Fit with refit=True.")
    if offsets.any() and not fit.fit_intercept:
        raise InputError(
            "The scaler shifts the columns, and the model has no intercept. Set "
            "fit_intercept=True, or pass the scaled X with the pipeline's last step."
        )
