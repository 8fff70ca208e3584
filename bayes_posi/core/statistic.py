"""What inference observes: a vector that is normal, or nearly so, about an unknown mean."""

from dataclasses import dataclass
from typing import Any

from bayes_posi._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Statistic:
    """For a linear model it is the response. For any other it is the estimate itself.

    Attributes:
        centred: Its value, less `level`.
        sigma: Its covariance is sigma^2 times the identity, unless there is a `factor`.
        factor: A matrix or an operator F, such that the covariance is F F'. That product is never
            formed: only `rows @ F` is asked for.
        freedom: If the covariance was estimated, the textbook's degrees of freedom.
        nearly: Whether the normal law and the covariance are right only in large samples.
        intercept: Whether a constant added to every entry changes neither event nor target.
        level: That constant, as observed.
    """

    centred: Floats
    sigma: float = 1.0
    factor: Any = None
    freedom: int | None = None
    nearly: bool = False
    intercept: bool = False
    level: float = 0.0

    @property
    def value(self) -> Floats:
        """As events see it."""
        return self.centred + self.level
