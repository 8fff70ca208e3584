"""Noise that was added before the selection, to keep some information from it."""

from dataclasses import dataclass

from bayes_posi._support.arrays import Floats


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
