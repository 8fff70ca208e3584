"""The noise of a holdback: normal, and with a multiple of the covariance of the data's score."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi.core.holdback import gamma_of
from bayes_posi.design.added_noise import AddedNoise, noise_generator
from bayes_posi.families.likelihood import Likelihood


class FactorNoise(NamedTuple):
    """Standard normals times `factor`, which is a matrix or an operator."""

    factor: Any

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.factor @ rng.standard_normal(self.factor.shape[1])

    def root(self, functions: Floats) -> Floats:
        return linalg.rq(functions @ self.factor, mode="economic")[0]


class ScoreNoise(NamedTuple):
    """Noise on a likelihood's gradient, with the model's own covariance at the fit `pilot`."""

    likelihood: Likelihood
    pilot: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.likelihood.gradient_noise(self.pilot, rng)

    def root(self, functions: Floats) -> Floats:
        return np.linalg.cholesky(self.likelihood.noise_covariance(self.pilot, functions.T))


@dataclass(frozen=True, eq=False)
class Randomization(AddedNoise):
    """Noise on a regression's rows, with the law that it was drawn from.

    Attributes:
        law: Noise as large as the data's own, which the model supplies.
        level: The noise's total is taken off the rows in these shares, so that the mean of y, or
            the number of events, stays as it was observed. They are 0 if there is no intercept.
    """

    law: FactorNoise | ScoreNoise
    level: Floats

    @classmethod
    def none(cls, rows: int) -> Self:
        return cls(0.0, 0, np.zeros(rows), FactorNoise(np.zeros((rows, 0))), np.zeros(rows))

    @classmethod
    def drawn(cls, share: float, seed: int, law: FactorNoise | ScoreNoise, level: Floats) -> Self:
        values = gamma_of(share) * law.draw(noise_generator(seed))
        return cls(share, seed, values - values.sum() * level, law, level)

    def root(self, functions: Floats) -> Floats:
        """A square root of the covariance of `functions @ values`."""
        if not len(functions):
            return np.zeros((0, 0))
        return gamma_of(self.share) * self.law.root(functions - (functions @ self.level)[:, None])
