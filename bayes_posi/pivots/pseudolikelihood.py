"""The noise level from the residual's length, given the selection (Tian et al., section 3.2)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection, provenance_of
from bayes_posi.laws.tails import ChiSquare
from bayes_posi.models.lasso_conditions import LassoConditions, lasso_of

_SEARCH = 12.0  # in the log of sigma squared


class ResidualLaw(NamedTuple):
    """The selection and its signs, as linear conditions on the estimate and the residual's length.

    If the estimate moves by d and the residual is stretched by the factor 1 + e, they hold while
    `slack + on_estimate @ d + on_stretch * e` stays positive.
    """

    length: float
    freedom: int
    slack: Floats
    on_estimate: Floats
    on_stretch: Floats

    @property
    def plain_sigma(self) -> float:
        return self.length / np.sqrt(self.freedom)

    @np.errstate(divide="ignore", invalid="ignore")
    def stretch_limits(self) -> Floats:
        """The least and the greatest factor on the residual that keep the selection."""
        limits, rates = 1 - self.slack / self.on_stretch, self.on_stretch
        return np.array([limits[rates > 0].max(initial=0.0), limits[rates < 0].min(initial=np.inf)])

    def estimate(self, regularized: bool) -> float:
        """The sigma at which the truncated law's mean is the observed sum of squares."""
        squares = self.freedom * self.stretch_limits()[:, None] ** 2
        weight = regularized / np.sqrt(self.freedom)

        def miss(log_ratio: float) -> float:
            ends = squares / np.exp(log_ratio)
            raised, mass = (ChiSquare(self.freedom + k).log_mass(*ends)[0] for k in (2, 0))
            return np.exp(log_ratio) * (np.exp(raised - mass) + weight) - 1 - weight

        if not miss(-_SEARCH) < 0 < miss(_SEARCH):
            raise InputError(
                "The pseudolikelihood of sigma has no maximum: the residual is at the very limit "
                "that the selection allows. Use regularized=True, or change lam a little."
            )
        return float(self.plain_sigma * np.exp(optimize.brentq(miss, -_SEARCH, _SEARCH) / 2))


def residual_law(event: LassoConditions, coef: Floats, scale_free: bool) -> ResidualLaw:
    """That of a lasso; with `scale_free`, one whose penalty grows with the residual's length."""
    y, signed = event.design.y, event.penalized
    residual = event.residual
    if linalg.norm(residual) <= 1e-12 * linalg.norm(y):
        raise InputError("The selected features fit y exactly, so sigma cannot be estimated.")
    signs = np.sign(coef[event.active])
    slack, on_estimate = np.abs(coef[event.active])[signed], np.diag(signs)[signed]
    if scale_free:
        on_stretch = slack - (signs * event.estimate)[signed]
    else:
        from_residual = event.subgradient_of(residual)
        subgradient = from_residual + event.sign_loadings @ signs
        # Of the inactive features' constraints, only the nearest each way can matter.
        rooms = [side * np.maximum(1 - side * subgradient, 1e-300) for side in event.sides]
        rates = from_residual / np.array(rooms)
        nearest = [-rates.max(initial=0.0), -rates.min(initial=0.0)]
        on_stretch = np.append(np.zeros(len(slack)), nearest)
        slack = np.append(slack, [1.0, 1.0])
        on_estimate = np.vstack([on_estimate, np.zeros((2, len(signs)))])
    freedom = event.design.dimension - len(signs)
    return ResidualLaw(float(linalg.norm(residual)), freedom, slack, on_estimate, on_stretch)


def residual_law_of(selection: Selection) -> ResidualLaw:
    lasso = lasso_of(selection, or_positive=True)
    if lasso.design.summarized and not lasso.design.summarized.has_residual:
        raise InputError("This needs the residual's length. Pass yty to lasso_from_summaries.")
    return residual_law(lasso, selection.coef, provenance_of(selection).selector.scale_free)


def pseudolikelihood_sigma(selection: Selection, *, regularized: bool = True) -> float:
    """The noise standard deviation of the selected model, corrected for the selection.

    It can be passed as `sigma` to any selector.

    Args:
        selection: From `bayes_posi.sqrt_lasso` or `bayes_posi.lasso`.
        regularized: Whether to use Tian et al.'s (21), which stays finite when the residual is near
            the limit that the selection allows. If False, their (20).
    """
    return residual_law_of(selection).estimate(checks.flag("regularized", regularized))
