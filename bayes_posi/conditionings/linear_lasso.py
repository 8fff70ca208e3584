"""What inference after a linear model's lasso conditions on, in all its forms."""

from dataclasses import dataclass

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.core.conditioning import Conditioning, Orthant, SmallLasso
from bayes_posi.core.event import Event
from bayes_posi.events.solution_sets import LargeCoefficients, SameSigns
from bayes_posi.models.lasso_conditions import LassoConditions


@dataclass(frozen=True, eq=False)
class LassoConditioning(Conditioning):
    """`coef` and `subgradient` solve the conditions of `fit`, with an entry for every feature."""

    fit: LassoConditions
    coef: Floats
    subgradient: Floats
    needs_signs: str = ""

    def event(self, given: str) -> Event:
        if given == "signs" or self.fixes_signs:
            return SameSigns(self.fit, self._signs)
        return LargeCoefficients(self.fit, self.coef, 0.0)

    @property
    def orthant(self) -> Orthant:
        return Orthant(self._signs, self.fit.covariance_root @ self.fit.shift @ self._signs)

    @property
    def small_lasso(self) -> SmallLasso:
        fit, others = self.fit, self.subgradient[self.fit.inactive]
        small = SmallLasso(fit.triangle, fit.penalties, self._signs, others, fit.sign_loadings)
        return small.with_fixed_signs() if fit.positive else small

    @property
    def lasso(self) -> LassoConditions | None:
        return None if self.fit.positive else self.fit

    @property
    def any_lasso(self) -> LassoConditions:
        return self.fit

    @property
    def fixes_signs(self) -> bool:
        return self.fit.positive

    @property
    def _signs(self) -> Floats:
        return np.where(self.coef[self.fit.active] < 0, -1.0, 1.0)
