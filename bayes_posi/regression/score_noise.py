"""A holdback for a likelihood: normal noise on its score, with a multiple of its covariance."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.core.holdback import Holdback, gamma_of
from bayes_posi.design.added_noise import AddedNoise, noise_generator
from bayes_posi.families.likelihood import Expansion
from bayes_posi.families.regression import Regression
from bayes_posi.models.sandwich import by_unit


@dataclass(frozen=True, eq=False)
class ScoreNoise(AddedNoise):
    """`values` are added to the gradient of `observed`. They were scaled at the fit `pilot`."""

    observed: Regression
    pilot: Floats

    def on_estimate(self, columns: Floats, root: Floats, scales: Floats) -> Holdback:
        """What it adds, to first order, to a fit on `columns` whose information is root' root."""
        design, likelihood = self.observed.design, self.observed.likelihood
        here, inverse = likelihood.expand(self.pilot), np.linalg.inv(root)
        pulls = -(columns @ inverse @ inverse.T)[:, self.observed.lead :]
        if _is_level_free(self.observed):
            pulls -= np.average(pulls, axis=0, weights=here.curvature)
        if design.robust:
            upper = np.asarray(np.linalg.qr(by_unit(design, here.gradient).T @ pulls, mode="r"))
        else:
            upper = np.linalg.cholesky(here.information(pulls)).T
        noise_root = gamma_of(self.share) * upper.T / scales[:, None]
        # Where the loss is linear in y, noise on the gradient is noise on y.
        response = (
            None if likelihood.y.ndim > 1 else likelihood.y - self.values / likelihood.weights
        )
        # Each coefficient uses up an event, as it does a degree of freedom. A sandwich knows that.
        inflation = 1.0 if design.robust else 1 / (1 - len(scales) / self.observed.events)
        return Holdback(self.share, self.values @ pulls / scales, noise_root, response, inflation)


def with_score_noise(
    regression: Regression, pilot: Floats, share: float, seed: int, unpenalized: Ints
) -> Regression:
    """The regression that the selector may see. `pilot` is a first fit's linear predictor."""
    design, likelihood, rng = regression.design, regression.likelihood, noise_generator(seed)
    here = likelihood.expand(pilot)
    if design.robust:
        factor = by_unit(design, here.gradient)
        values = factor @ rng.standard_normal(factor.shape[1])
    else:
        values = likelihood.gradient_noise(pilot, rng)
    if _is_level_free(regression):
        # The number of events is then as observed, and cannot turn negative.
        values -= values.sum() * here.curvature / here.curvature.sum()
    added = ScoreNoise(share, int(seed), gamma_of(share) * values, regression, pilot)
    noisy = likelihood.shifted(added.values)
    if len(unpenalized):
        move = _move_along(
            regression.columns[:, regression.places(unpenalized)], here, added.values
        )
        # On these columns an offset replaces the noise, and moves the fit alike to first order.
        # Noise could outweigh the events of a rare flag, and leave it no finite coefficient.
        shift = added.values - here.hessian_times(move[:, None])[:, 0]
        noisy = replace(noisy, offset=noisy.offset + move, shift=shift)
    return replace(regression, design=replace(design, added=added), likelihood=noisy)


def _move_along(columns: Floats, here: Expansion, noise: Floats) -> Floats:
    """The change of the linear predictor, along `columns`, that adds this noise to their score."""
    units = columns / np.sqrt(here.curvature @ columns**2).clip(1e-150)
    return units @ np.linalg.lstsq(here.information(units), noise @ units)[0]


def _is_level_free(regression: Regression) -> bool:
    return bool(regression.lead) or not regression.likelihood.has_intercept
