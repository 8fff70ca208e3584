"""How a selector came to its features, for those who ask to see it."""

from collections.abc import Callable
from typing import NamedTuple

from bayes_posi._support.arrays import Floats
from bayes_posi.core.exhibits import Curve, Path


class Search(NamedTuple):
    """After a holdback, all of it is of the noisy data that the selector saw.

    Attributes:
        path: Works the path out when it is called. It must be fit to pickle.
        curve: That of the cross-validation, if that chose the penalty.
        nearness: For each feature that was left out, its score as a share of what it took to enter.
    """

    path: Callable[[], Path] | None = None
    curve: Curve | None = None
    nearness: Floats | None = None
