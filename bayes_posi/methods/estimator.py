"""The lasso and its inference as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.catalog import AFTER_SELECTION, default_method, function_named
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection
from bayes_posi.design.frames import refuse_other_indexes
from bayes_posi.families.by_name import LINEAR, family_of, is_linear
from bayes_posi.models.selected_model import regression_of
from bayes_posi.results.result import Result
from bayes_posi.selectors.lasso import lasso

_DEFAULT = checks.Default("calibrated")


class SelectiveLasso(RegressorMixin, BaseEstimator):
    """A lasso for pipelines and model selection, with `infer` for intervals after the fit.

    The parameters are those of `bayes_posi.lasso`. `fit` only selects, so it is quick. With any
    `family` it is a regressor: a logistic one predicts probabilities.

    Attributes:
        coef_: The lasso's coefficients, in the units of X.
        intercept_: Its intercept.
        lam_: The penalty that was used.
    """

    def __init__(
        self,
        lam: float | str = "cv1se",
        *,
        sigma: float | None = None,
        penalty_weights: Any = None,
        positive: bool = False,
        intercept: bool = True,
        standardize: bool = True,
        family: Any = LINEAR,
        holdback: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.lam = lam
        self.sigma = sigma
        self.penalty_weights = penalty_weights
        self.positive = positive
        self.intercept = intercept
        self.standardize = standardize
        self.family = family
        self.holdback = holdback
        self.seed = seed

    def fit(self, X: Any, y: Any) -> Self:
        refuse_other_indexes({"X": X, "y": y})
        self._likelihood, index = None if is_linear(self.family) else family_of(self.family), None
        table: dict[str, Any] = {"accept_sparse": "csc", "ensure_min_samples": 2}
        given = X
        if self._likelihood:  # which reads y in its own way
            X, index = validate_data(self, X, **table), getattr(X, "index", None)
        else:
            X, y = validate_data(self, X, y, y_numeric=True, **table)
        if hasattr(self, "feature_names_in_"):
            X = (
                given
                if sparse.issparse(X)
                else pd.DataFrame(X, index, self.feature_names_in_, copy=False)
            )
        self._fault: str | None = None
        try:
            self._selection = lasso(X, y, **self.get_params())
        except InputError as error:
            if self.sigma is not None or self.lam == "theory" or self.holdback or self._likelihood:
                raise
            # Prediction needs no sigma, so a failure to estimate it waits until inference.
            self._fault = str(error)
            self._selection = lasso(X, y, **self.get_params() | {"sigma": 1})
        self.coef_, self.intercept_ = self._selection.coef.copy(), self._selection.intercept
        self.lam_ = self._selection.lam
        self._usual_method = default_method(holdback=self.holdback)
        return self

    def predict(self, X: Any) -> Floats:
        """The lasso's own mean, on the scale of `Selection.predict`, which gives the refit's."""
        predictor = self._predictor(X)
        return regression_of(self._selection).mean(predictor)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R squared; for another family, the share of the deviance that the features explain."""
        predictor = self._predictor(X)
        if self._likelihood is None:
            return float(super().score(X, y, sample_weight))
        weights = None if sample_weight is None else np.asarray(sample_weight, dtype=float)
        model: Any = regression_of(self._selection)
        new = model.fitted_likelihood.on_new(self._likelihood.read(y).values, weights)
        check_consistent_length(predictor, new.y)
        new.require_variation()
        return 1 - new.deviance(predictor) / new.deviance(0 * predictor + new.null_intercept)

    def _predictor(self, X: Any) -> Floats:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        design = regression_of(self._selection).design  # a family with no intercept centres X
        centre = (not design.intercept) * design.column_means @ self.coef_
        used = np.flatnonzero(self.coef_)
        return np.asarray(X[:, used] @ self.coef_[used] + self.intercept_ - centre)

    def selection(self) -> Selection:
        """What the fit selected, for any of the inference functions."""
        check_is_fitted(self)
        if self._fault:
            raise InputError(self._fault)
        return self._selection

    def infer(self, method: str = _DEFAULT, **options: Any) -> Result:
        """Run the inference function of that name, with its `options`, on what was selected.

        With no name it runs `calibrated`, or `carved` if the fit had a holdback.
        """
        selection = self.selection()
        method = self._usual_method if method is _DEFAULT else method
        function = function_named(checks.choice("method", method, AFTER_SELECTION))
        checks.keywords(method, options, function, ["selection"])
        return function(selection, **options)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
