"""Noise that was added before the selection, to keep some information from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.design.added_noise import AddedNoise, checked_share, noise_generator


@dataclass(frozen=True, eq=False)
class Holdback:
    """The selector saw the statistic plus `noise`, which is normal and independent of it.

    Attributes:
        share: The user's `holdback`.
        noise_root: A square root of the covariance of the noise on the estimate. It is `gamma`
            times the estimate's own root in a linear model with one variance. In any other model
            it is only near that, since the noise was scaled before the model was selected.
        inflation: How many times the stated variance of the estimate is taken to fall short.
    """

    share: float
    noise: Floats
    noise_root: Floats
    inflation: float = 1.0

    @property
    def gamma(self) -> float:
        return gamma_of(self.share)


def gamma_of(share: float) -> float:
    """The ratio of the added noise to the data's own that holds back this share."""
    return (share / (1 - share)) ** 0.5


def noise_for(
    values: Floats, scale: Callable[[Floats], Floats], holdback: Any, seed: int
) -> tuple[Floats, AddedNoise]:
    """The data as the selector may see them. `scale` gives standard normals their noise's law."""
    share, rng = checked_share(holdback), noise_generator(seed)
    if not share:
        return values, AddedNoise(0.0, 0, np.zeros(0))
    noise = gamma_of(share) * scale(rng.standard_normal(values.shape))
    return values + noise, AddedNoise(share, int(seed), noise, response=values + noise)
