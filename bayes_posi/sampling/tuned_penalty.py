"""What tuning adds to a selection: nothing is let in unless something stands out."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri

from bayes_posi.core.conditioning import Conditioning, Events
from bayes_posi.core.problem import Problem
from bayes_posi.solvers.group_conditions import SmallGroupLasso

_BEYOND_LUCK = 1e-8  # the selected model's own p-value, ignoring the selection


def raised_bar(problem: Problem, candidates: int, alpha: float) -> Conditioning | None:
    """The orthant, with the strongest feature's threshold raised to the Bonferroni cutoff.

    On pure noise, cross-validation selects only when some feature is large by luck, and then it
    may choose a low penalty, whose threshold would not explain that feature's size. None if that
    feature is far past the cutoff, or if the features together explain more than luck could.
    """
    if (groups := problem.conditioning.small_group_lasso) is not None:
        return _raised_for_groups(problem, groups, alpha)
    orthant, errors = problem.conditioning.orthant, problem.standard_errors
    contested, scores = problem.target.contested, problem.estimate / errors
    if orthant is None or not contested.any():
        return None
    whitened = np.linalg.lstsq((problem.root / errors[:, None])[contested], scores[contested])[0]
    if chdtrc(contested.sum(), whitened @ whitened) < _BEYOND_LUCK:
        return None
    sizes = np.where(contested, orthant.signs * scores, -np.inf)
    k, cutoff = int(sizes.argmax()), -ndtri(alpha / (2 * candidates))
    bar = min(cutoff, 0.999 * sizes[k]) * errors[k]
    if not 0 < sizes[k] < cutoff - ndtri(alpha / 8) or bar <= orthant.signs[k] * orthant.corner[k]:
        return None
    corner = orthant.corner.copy()
    corner[k] = orthant.signs[k] * bar
    return Events({}, orthant._replace(corner=corner))


def _raised_for_groups(
    problem: Problem, lasso: SmallGroupLasso, alpha: float
) -> Conditioning | None:
    """The same for the strongest group, whose threshold is raised by a floor under its length."""
    if not lasso.members:
        return None
    (sizes, margins), freedom = (
        lasso.standing(problem.estimate, problem.root),
        np.bincount(lasso.labels),
    )
    k = np.lexsort((-sizes, chdtrc(freedom, sizes**2)))[0]
    room = max(sizes[k] - chdtri(freedom[k], alpha / lasso.candidates) ** 0.5, 0.001 * sizes[k])
    if room >= min(margins[k], -ndtri(alpha / 8)):
        return None
    floors = np.zeros(len(sizes))
    floors[k] = lasso.lengths[k] * (1 - room / margins[k])
    return Events({}, groups=replace(lasso, floors=floors))
