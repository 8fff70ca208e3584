"""What a selector hands to the inference methods."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bayes_posi.arrays import Bools, Floats, Ints
from bayes_posi.checks import error_rate, listing
from bayes_posi.errors import InputError
from bayes_posi.selection.event import LassoEvent

_TITLES = {"lasso": "lasso", "sqrt_lasso": "square-root lasso"}


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """A fitted lasso, made by `lasso` or `sqrt_lasso`. Coefficients are in the original units.

    Attributes:
        coef: The lasso's coefficient for every feature.
        subgradient: The subgradient of the penalty for every feature; 0 where unpenalized.
        lam: The penalty that was used.
        lam_rule: "given", "cv1se", "cvmin" or "theory".
        sigma: The noise standard deviation that inference will take as known.
        sigma_source: "given", or the name of its estimator.
        notes: Plain remarks on the data and the fit.
        selector: The name of the function that made it.
    """

    coef: Floats
    subgradient: Floats
    lam: float
    lam_rule: str
    sigma: float
    sigma_source: str
    notes: tuple[str, ...]
    selector: str
    _sigma_freedom: int | None  # if sigma is independent of the fit, and has a chi law
    _event: LassoEvent

    @property
    def feature_names(self) -> list[str]:
        """The name of every column of X."""
        return list(self._event.design.names)

    @property
    def active_set(self) -> Ints:
        """The selected columns of X, counted from 0. Unpenalized covariates are among them."""
        return self._event.active.copy()

    @property
    def selected(self) -> list[str]:
        """The names of the selected features."""
        return [self._event.design.names[j] for j in self._event.active]

    @property
    def signs(self) -> Floats:
        """The signs of the selected features' lasso coefficients."""
        return np.where(self.coef[self._event.active] < 0, -1.0, 1.0)

    @property
    def estimate(self) -> Floats:
        """Least squares on the selected features."""
        return self._event.least_squares(self._event.design.y)

    @property
    def intercept(self) -> float:
        """The lasso's intercept; 0 if none was fitted."""
        design = self._event.design
        return float(design.response_mean - design.column_means @ self.coef)

    @property
    def _standard_errors(self) -> Floats:
        """Those of `estimate`, ignoring the selection."""
        return self.sigma * np.linalg.norm(self._event.covariance_root, axis=1)

    def _strong(self, alpha: float) -> Bools:
        """The selected features that are unpenalized, or pass a Bonferroni test among all p."""
        cutoff = -ndtri(error_rate(alpha) / (2 * len(self.coef)))
        return (np.abs(self.estimate) > cutoff * self._standard_errors) | ~self._event.penalized

    @property
    def _freedom(self) -> float:
        return self._sigma_freedom or np.inf

    def __repr__(self) -> str:
        names = [f"Selected: {listing(self.selected, most=20)}"] if self.selected else []
        return "\n".join([headline(self), *names, *(f"Note: {note}" for note in self.notes)])


def headline(selection: Selection) -> str:
    n, p = selection._event.design.X.shape
    return (
        f"The {_TITLES[selection.selector]} selected {len(selection.active_set)} of {p} features "
        f"on {n} rows at lam = {selection.lam:.4g} ({selection.lam_rule}); "
        f"sigma = {selection.sigma:.4g} ({selection.sigma_source})."
    )


def require_selection(value: object) -> Selection:
    if not isinstance(value, Selection):
        raise InputError(
            f"Expected a Selection, got {type(value).__name__}. "
            "Select first, with selection = bayes_posi.lasso(X, y)."
        )
    return value


def require_condition(selection: Selection, given: str) -> None:
    """Given its signs and its residual, a square-root lasso is a lasso with a fixed penalty."""
    if selection.selector == "sqrt_lasso" and given != "signs":
        raise InputError(
            "The square-root lasso's threshold moves with its signs, so inference after it must "
            'condition on them. Use given="signs", or bayes_posi.truncated_t.'
        )


def require_fixed_penalty(selection: Selection) -> None:
    if selection.selector == "sqrt_lasso":
        raise InputError(
            "This samples whole responses under a fixed penalty, but the square-root lasso's moves "
            'with the residual. Select with bayes_posi.lasso, or use sampler="auto".'
        )
