"""The linear model with unit noise, for a penalty that has no solver of its own for it."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.families import response_columns as reading
from bayes_posi.families.canonical import Canonical
from bayes_posi.families.likelihood import Population, Response, Words
from bayes_posi.families.poisson import Poisson


class Squares(Canonical):
    words = Words("linear regression", "", "rows", "fit y exactly", Poisson.words.source)
    usual_rate = 0.0

    @classmethod
    def read(cls, y: Any, **roles: Any) -> Response:
        return Response(reading.as_numbers(reading.one_column(y, "y"), "y").to_frame("y"))

    def require_variation(self) -> None:
        if not np.ptp(self.y - self.offset):
            raise InputError("The response is constant, so there is nothing to explain.")

    def _row_terms(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        excess = predictor - self.y
        return excess**2 / 2, excess, np.ones(len(excess))

    @staticmethod
    def mean(predictor: Floats) -> Floats:
        return predictor

    @staticmethod
    def _intercept_for(rate: float, predictor: Floats, weights: Floats) -> float:
        return float(rate - np.average(predictor, weights=weights))

    @classmethod
    def population(
        cls, predictor: Floats, weights: Floats, offset: Floats, rate: Any
    ) -> Population:
        return cls._population(predictor, weights, offset, rate, lambda mean, u: mean + ndtri(u))

    def replicates(self, eta: Floats, theta: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        return {"y": rng.normal(eta + self.offset, self.weights**-0.5)}

    @property
    def fold_labels(self) -> Ints:
        return np.zeros(len(self.y), dtype=int)

    @property
    def events(self) -> float:
        return self.total_weight
