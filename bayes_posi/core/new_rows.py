"""Rows to predict, as functions of the selected model's estimate."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bayes_posi._support.arrays import Floats


class NewRows(NamedTuple):
    """Their linear predictors are `base + contrasts @ estimate`.

    Attributes:
        base_error: The standard error of `base`, which is independent of the estimate, and so of
            the selection.
        mean: From a linear predictor to the response's scale. It rises.
    """

    index: Any
    contrasts: Floats
    base: Floats
    base_error: float
    mean: Callable[[Floats], Floats]
