"""The plug-in means of `calibrated`, which doubt the features that luck could have selected."""

import numpy as np
from scipy import optimize
from scipy.special import chdtrc, log_ndtr, ndtri

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.event import parts_of
from bayes_posi.core.problem import Problem
from bayes_posi.core.rays import Ray
from bayes_posi.events.solution_sets import SolutionEvent
from bayes_posi.sampling.plug_ins import PlugInMeans
from bayes_posi.solvers.group_conditions import SmallGroupLasso

BANDS = 4

_BATCH_ENTRIES = 2**22


def least_plausible(problem: Problem, candidates: int, alpha: float) -> tuple[Bools, Floats]:
    """Which coefficients are in doubt, and the value nearest to 0 that each could well have.

    That is 0 unless the estimate passes a Bonferroni test among all the `candidates`. One that does
    may still owe its size to having been selected, if it lies near the threshold: the winner's
    curse. Its value is then the lower end of a 1 - alpha/2 interval given that it passed there.
    """
    if (groups := problem.conditioning.small_group_lasso) is not None:
        return _least_plausible_groups(problem, groups, alpha)
    estimate, errors = problem.estimate, problem.standard_errors
    sizes, values = np.abs(estimate) / errors, np.zeros(len(estimate))
    doubted = problem.target.contested.copy()
    # With a wider margin, the threshold itself is not a plausible value.
    clear = -ndtri(alpha / 8)
    for k in np.flatnonzero(doubted & (sizes > -ndtri(alpha / (2 * candidates)))):
        margin = _margin(problem, int(k), clear)
        doubted[k] = margin < clear
        if doubted[k]:
            values[k] = estimate[k] * _lower_end(sizes[k], margin, alpha / 4) / sizes[k]
    return doubted, values


def _least_plausible_groups(
    problem: Problem, lasso: SmallGroupLasso, alpha: float
) -> tuple[Bools, Floats]:
    """The same for whole groups, whose size is the length of the whitened estimate."""
    doubted, values = problem.target.contested.copy(), np.zeros(len(problem.estimate))
    standing = lasso.standing(problem.estimate, problem.root)
    for features, size, margin in zip(lasso.features, *standing, strict=True):
        if chdtrc(len(features), size**2) < alpha / lasso.candidates:
            doubted[features] = margin < -ndtri(alpha / 8)
            # Noise in the other directions lengthens the estimate, by about this much.
            lowest = _lower_end(size, margin, alpha / 4) - (len(features) - 1) / size
            values[features] = (
                doubted[features] * problem.estimate[features] * max(lowest, 0) / size
            )
    return doubted, values


def _margin(problem: Problem, k: int, reach: float) -> float:
    """How many standard errors estimate k alone can fall before the selection changes."""
    estimate, error = problem.estimate[k], problem.standard_errors[k]
    if (orthant := problem.conditioning.orthant) is not None:
        gap = np.sign(estimate) * (estimate - orthant.corner[k]) / error
        return float(gap) if orthant.signs[k] * estimate > 0 else np.inf
    statistic, target = problem.statistic, problem.target
    step = -np.sign(estimate) * error * target.basis @ target.triangle[:, k]
    length = np.linalg.norm(step) / statistic.sigma
    stretches = problem.conditioning.event("active_set").along(statistic.value, step / length)
    found = Ray(iter(stretches)).explore(reach * length).intervals
    return found[0][1] / length if found and found[0][0] < 1e-6 else 0.0


def _lower_end(size: float, margin: float, tail: float) -> float:
    """The mean at which a normal above `size - margin` exceeds `size` with chance `tail`, or 0."""

    def excess(mean: float) -> float:
        return log_ndtr(mean - size) - log_ndtr(mean - size + margin) - np.log(tail)

    return optimize.brentq(excess, 0.0, size) if excess(0.0) < 0 else 0.0


def has_rivals(problem: Problem, given: str) -> bool:
    """Whether the features that lost may have set the thresholds, as in forward stepwise.

    A plug-in mean knows nothing of their effects, so the draws must keep them as they were seen.
    A lasso's own thresholds depend on the signs alone.
    """
    conditioning = problem.conditioning
    if problem.is_section or conditioning.any_lasso is not None:
        return False
    if conditioning.orthant is not None:
        return given == "signs"  # it changes little, but an orthant is far quicker to sample
    parts = parts_of(conditioning.event(given))
    return not any(isinstance(part, SolutionEvent) for part in parts)


def onto_submodels(
    problem: Problem, means: PlugInMeans, doubted: Bools, values: Floats, rng: np.random.Generator
) -> PlugInMeans:
    """Set a random share of each mean's `doubted` coefficients to `values`, and refit the rest.

    False positives are all too large together, and no sphere about the estimate reaches a truth
    in which most of them are 0. Every number of them is as likely to be set. The means take `BANDS`
    ranges of that number in rotation, from the sparsest up. A group is set as a whole.
    """
    count, size = means.inside.shape
    shares = (np.arange(count) % BANDS + rng.random(count)) / BANDS
    lots = rng.random((count, size))
    if (groups := problem.conditioning.small_group_lasso) is not None:
        for features in groups.features:
            lots[:, features] = lots[:, features[:1]]
    kept = (lots < shares[:, None]) | ~doubted
    triangle = problem.target.triangle
    columns, lowest = triangle / np.linalg.norm(triangle, axis=0), triangle @ values
    gram, scores, inside = columns.T @ columns, (means.inside - lowest) @ columns * kept, []
    for rows in np.array_split(np.arange(count), 1 + count * size**2 // _BATCH_ENTRIES):
        # An identity in place of the other features' rows gives them coefficients of 0.
        grams = np.where(kept[rows, :, None] & kept[rows, None], gram, np.eye(size))
        inside.append(np.linalg.solve(grams, scores[rows, :, None])[..., 0] @ columns.T)
    return means._replace(inside=lowest + np.vstack(inside))
