"""Tests of the selected model itself, from its residual (Tian et al., section 4.3)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.feature_names import expand
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.pivots.pseudolikelihood import residual_law_of
from bayes_posi.pivots.residuals import exchangeable_residuals


class SelectiveTest(NamedTuple):
    """The observed `statistic`, and the `p_value` for its being so large, given the selection."""

    statistic: float
    p_value: float


def goodness_of_fit(
    selection: Selection,
    statistic: Callable[[Floats], float] | None = None,
    *,
    draws: int = 499,
    steps: int = 200,
    seed: int = 0,
    progress: bool = False,
) -> SelectiveTest:
    """Test that the selected model holds with normal noise, whatever sigma is.

    Args:
        selection: From `bayes_posi.sqrt_lasso` or `bayes_posi.lasso`.
        statistic: A function of the least-squares residual scaled to length 1, which is large when
            the model is wrong. The default is the largest absolute entry.
        draws: How many residuals to simulate. The smallest p-value is 1 / (draws + 1).
        steps: The length of each chain. The level is exact for any length; more steps add power.
        seed: The same seed gives the same result.
        progress: Whether to show a bar on standard error during a long run.
    """
    if statistic is not None and not callable(statistic):
        raise InputError(f"statistic must be a function of a residual; got {statistic!r}.")
    if residual_law_of(selection).freedom < 2:
        raise InputError("The selected model leaves too few rows over to test it. Raise lam.")
    sizes = checks.count("draws", draws, 1), checks.count("steps", steps, 1)
    rng = np.random.default_rng(checks.count("seed", seed, 0))
    residuals = exchangeable_residuals(selection, *sizes, rng, progress)
    found = np.abs(residuals).max(axis=1) if statistic is None else list(map(statistic, residuals))
    values = checks.finite_array("The statistic", found)
    if values.ndim != 1:
        raise InputError(f"statistic must return one number; got shape {values.shape[1:]}.")
    return SelectiveTest(float(values[0]), float(np.mean(values >= values[0])))


def f_test(
    selection: Selection,
    features: Sequence[str],
    *,
    draws: int = 499,
    steps: int = 200,
    seed: int = 0,
    progress: bool = False,
) -> SelectiveTest:
    """Test whether `features`, which were not selected, add to the selected model.

    A category's name stands for all its levels. The statistic is the usual F. The other arguments
    are those of `goodness_of_fit`.
    """
    freedom, event = residual_law_of(selection).freedom, lasso_of(selection, or_positive=True)
    names = selection.feature_names
    columns = checks.positions("features", expand(features, names), names)
    if taken := [event.design.names[j] for j in columns if j in event.active]:
        raise InputError(
            f"{checks.listing(taken)} is in the selected model already. "
            "Test selected features with bayes_posi.truncated_t."
        )
    added = event.design.matrix[:, columns]
    added = added / np.maximum(linalg.norm(added, axis=0), 1e-300)
    vectors, values, _ = np.linalg.svd(added - event.basis @ (event.basis.T @ added), False)
    basis = vectors[:, values > COLLINEAR]
    size = basis.shape[1]
    if not 0 < size < freedom:
        raise InputError(
            f"The features add {size} dimensions to the selected model, and a test needs from 1 to "
            f"{freedom - 1}. Name other features."
        )

    def f_statistic(residual: Floats) -> float:
        explained = np.sum((residual @ basis) ** 2)
        return explained / size / (max(1 - explained, 1e-16) / (freedom - size))

    options = {"draws": draws, "steps": steps, "seed": seed}
    return goodness_of_fit(selection, f_statistic, progress=progress, **options)
