"""What generalized linear models with a canonical link have in common."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_posi._support.arrays import Floats
from bayes_posi.families.likelihood import Expansion, Likelihood, Population


class Canonical(Likelihood):
    """A row's loss is b(eta) - y eta. Its mean is b'(eta), and its variance b''(eta)."""

    @abstractmethod
    def _row_terms(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's loss, mean less y, and variance."""

    @staticmethod
    @abstractmethod
    def mean(predictor: Floats) -> Floats: ...

    @staticmethod
    @abstractmethod
    def _intercept_for(rate: float, predictor: Floats, weights: Floats) -> float:
        """The intercept at which the weighted mean of y is `rate`."""

    def _expand(self, predictor: Floats) -> Expansion:
        losses, excess, variance = self._row_terms(predictor)
        curvature = self.weights * variance
        products = partial(_information, curvature), partial(np.multiply, curvature[:, None])
        return Expansion(float(self.weights @ losses), self.weights * excess, curvature, *products)

    def scores(self, eta: Floats, X: Floats) -> Floats:
        return -self._expand(eta + self.offset).gradient[:, None] * X

    def gradient_noise(self, eta: Floats, rng: np.random.Generator) -> Floats:
        return np.sqrt(self.expand(eta).curvature) * rng.standard_normal(len(eta))

    def with_noise(self, shift: Floats) -> Floats:
        """The loss is linear in y."""
        return self.y - shift / self.weights

    @property
    def rate(self) -> float:
        return float(self.weights @ self.y / self.total_weight)

    @property
    def null_intercept(self) -> float:
        return self._intercept_for(self.rate, self.offset, self.weights)

    @classmethod
    def _population(
        cls, predictor: Floats, weights: Floats, offset: Floats, rate: Any, quantile: Any
    ) -> Population:
        """`quantile` maps means and uniform values to responses."""
        if rate is not None:
            predictor = predictor + cls._intercept_for(rate, predictor + offset, weights)
        mean = cls.mean(predictor + offset)
        # The loss is linear in y, so its expectation is the loss at the mean.
        expected = cls(mean, weights, offset)
        return Population(lambda z, _: 1.0 * quantile(mean, ndtr(z)), expected, predictor)


def _information(curvature: Floats, X: Floats) -> Floats:
    scaled = X * np.sqrt(curvature)[:, None]
    return scaled.T @ scaled
