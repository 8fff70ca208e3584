"""The plug-in means of a run, from whatever the user named as their source."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.catalog import MEAN_SETS
from bayes_posi._support.errors import InputError
from bayes_posi.core.problem import Problem
from bayes_posi.core.selection import Selection, problem_of
from bayes_posi.design.feature_names import by_name
from bayes_posi.laws.normal import ball_radius
from bayes_posi.models.linear_model import linear_model_of
from bayes_posi.models.selected_model import regression_of

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


class PlugInMeans(NamedTuple):
    """Means of y, one a row.

    Attributes:
        inside: Coordinates on the basis of the selected features.
        outside: What is left of each mean, or None if nothing is.
        level: The part of each that an intercept takes.
        centre: The coordinates of the centre of the law that they were drawn from.
    """

    inside: Floats
    outside: Floats | None
    level: Floats
    centre: Floats

    def whole(self, problem: Problem) -> Floats:
        outside = 0 if self.outside is None else self.outside
        return (
            self.inside @ problem.target.basis.T
            + outside
            + self.level[:, None] * problem.statistic.intercept
        )

    def first(self, count: int) -> "PlugInMeans":
        outside = None if self.outside is None else self.outside[:count]
        return PlugInMeans(self.inside[:count], outside, self.level[:count], self.centre)


def mean_law(selection: Selection, source: Any, alpha: float) -> "Distribution":
    """The law of a whole mean of y, or of its coefficients on the selected features."""
    # The default set is drawn from without a law, and should not wait for NumPyro to load.
    from numpyro.distributions import Distribution

    from bayes_posi.distributions.ellipsoid import MeanSet
    from bayes_posi.distributions.mean_sets import mean_set

    if isinstance(source, str):
        source = mean_set(selection, checks.choice("mean_set", source, MEAN_SETS), alpha=alpha)
    if isinstance(source, MeanSet):
        source = source.boundary()
    if not isinstance(source, Distribution):
        raise InputError(
            f"mean_set must be one of {checks.listing(MEAN_SETS)}, a MeanSet or a NumPyro "
            f"distribution; got {type(source).__name__}."
        )
    _check_length(selection, "A draw of mean_set", source.shape())
    return source


def draw_means(
    selection: Selection, source: Any, alpha: float, count: int, rng: np.random.Generator
) -> PlugInMeans:
    if _is_selected_ball(source):
        # A sphere in q dimensions needs neither whole means nor a compilation.
        statistic, centre = problem_of(selection).statistic, problem_of(selection).coordinates
        directions = rng.standard_normal((count, len(centre)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        inside = centre + statistic.sigma * ball_radius(len(centre), alpha) * directions
        return PlugInMeans(inside, None, np.full(count, statistic.level), centre)
    with jax.enable_x64(True):
        law = mean_law(selection, source, alpha)
        drawn = law.sample(jax.random.key(rng.integers(2**32)), (count,))
        means = _split(selection, checks.finite_array("A draw of mean_set", drawn))
        known = _mean_of(law)
    return means if known is None else means._replace(centre=one_mean(selection, known).centre)


def centre_of(selection: Selection, source: Any, alpha: float) -> PlugInMeans:
    if _is_selected_ball(source):
        return one_mean(selection, selection.estimate)
    with jax.enable_x64(True):
        centre = _mean_of(mean_law(selection, source, alpha))
    if centre is None:
        raise InputError("This mean_set has no known mean to plug in. Pass one as mean.")
    return one_mean(selection, centre)


def _is_selected_ball(source: Any) -> bool:
    return isinstance(source, str) and source == "selected"


def _mean_of(law: "Distribution") -> Floats | None:
    try:
        mean = np.asarray(law.mean, dtype=float)
    except NotImplementedError:
        return None
    return mean if np.isfinite(mean).all() else None


def one_mean(selection: Selection, mean: Any) -> PlugInMeans:
    if isinstance(mean, Mapping) or np.shape(mean) == (len(selection.selected),):
        mean = by_name("mean", mean, selection.selected)
    mean = checks.finite_array("mean", mean)
    _check_length(selection, "mean", mean.shape)
    return _split(selection, mean[None])


def _check_length(selection: Selection, name: str, shape: tuple[int, ...]) -> None:
    size = len(selection.selected)
    if shape != (size,) and shape != (n := len(regression_of(selection).design.y),):
        raise InputError(
            f"{name} must be a mean of y, of length {n}, or the coefficients of the {size} "
            f"selected features; got shape {shape}."
        )


def _split(selection: Selection, means: Floats) -> PlugInMeans:
    problem = problem_of(selection)
    level = np.full(len(means), problem.statistic.level)
    if means.shape[1] == len(problem.target.names):
        inside, outside = means @ problem.target.triangle.T, None
    else:
        model = linear_model_of(selection)
        level = model.design.intercept * means.mean(axis=1)
        means = means - level[:, None]
        inside = means @ model.basis
        outside = means - inside @ model.basis.T
        if np.abs(outside).max() <= 1e-7 * selection.sigma:
            outside = None
    return PlugInMeans(inside, outside, level, inside.mean(axis=0))
