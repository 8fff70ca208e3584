"""The paths of the selectors, which are worked out only for a plot."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.core.exhibits import Curve, Path, Search
from bayes_posi.design.design import Design
from bayes_posi.models.lasso_conditions import LassoConditions
from bayes_posi.solvers.homotopy import PenaltyPath
from bayes_posi.solvers.plain_lasso import reduce_to_plain
from bayes_posi.solvers.proximal_newton import Fit, NoSolution, PenalizedLikelihood
from bayes_posi.solvers.working_sets import ROUGH

_POINTS = 50
_BEYOND = 20  # the path runs on to the chosen lam over this
_CROWDED = 40  # features


def traced(
    design: Design,
    solve: Callable[[float], Floats],
    largest: float,
    lam: float,
    curve: Curve | None = None,
) -> Path:
    """`solve` is called at falling penalties, for every coefficient in the user's units.

    No penalized feature is in at `largest`. Past `lam`, the path ends once it is crowded,
    or once it has passed the least value of the `curve`.
    """
    top, bottom = 1.1 * max(largest, lam), min(largest or lam, lam) / _BEYOND
    bottom = curve.lowest(lam) if curve else bottom
    lams = np.unique([*np.geomspace(top, bottom, _POINTS), lam, largest or lam])[::-1]
    found, most = [], np.inf
    for penalty in lams:
        try:
            found.append(solve(float(penalty)))
        except NoSolution:
            if penalty >= lam:
                raise
            break
        size = np.count_nonzero(found[-1])
        most = max(_CROWDED, 1.25 * size) if penalty == lam else most
        if size > most:
            break
    return _standardized(design, lams[: len(found)], np.column_stack(found), lam)


def lasso_path(fit: LassoConditions, curve: Curve | None, root_scale: float) -> Path:
    """With `root_scale`, the penalties are the square-root lasso's, times that."""
    design, penalized = fit.design, fit.weights > 0
    plain = reduce_to_plain(design, fit.weights)
    if not penalized.any():
        return traced(design, lambda _: np.zeros(len(penalized)), 0.0, fit.lam)
    exact, lengths = PenaltyPath(plain.matrix, plain.y, fit.positive), {}

    def solve(lam: float) -> Floats:
        coef, found = np.zeros(len(penalized)), exact.at(np.array([lam]))[:, 0]
        coef[penalized] = found / (fit.weights * design.scales)[penalized]
        lengths[lam] = np.linalg.norm(plain.y - plain.matrix[:, found != 0] @ found[found != 0])
        return coef

    largest = np.abs(plain.y @ plain.matrix).max(initial=0.0) / len(plain.y)
    path = traced(design, solve, largest, fit.lam, curve)
    if not root_scale:
        return path
    rooted = {lam: root_scale * len(plain.y) * lam / length for lam, length in lengths.items()}
    return path._replace(places=np.array(list(rooted.values())), chosen=rooted[fit.lam])


def likelihood_search(
    design: Design,
    problem: PenalizedLikelihood,
    start: Fit,
    fit: Fit,
    curve: Curve | None,
    to_user: Any,
    unit: float = 1.0,
) -> Search:
    """The search that led from `start` to `fit`, for a solver that saw y over `unit`.

    The matrix `to_user` takes its coefficients, but for any intercept, to the user's features.
    """
    path = partial(_likelihood_path, design, problem, start, fit.lam, curve, to_user, unit)
    entry_lams = problem.penalty.entry_lams(fit.gradient)[int(design.intercept) :]
    return Search(path, curve, entry_lams / fit.lam)


def _likelihood_path(
    design: Design,
    problem: PenalizedLikelihood,
    fit: Fit,
    lam: float,
    curve: Curve | None,
    to_user: Any,
    unit: float,
) -> Path:
    def solve(penalty: float) -> Floats:
        nonlocal fit
        if penalty < unit * fit.lam:
            fit = problem.advance(penalty / unit, fit, ROUGH * (penalty != unit * lam))
        return unit * (to_user @ (fit.coef * ~problem.penalty.free)[int(design.intercept) :])

    return traced(design, solve, unit * fit.lam, unit * lam, curve)


def steps_path(design: Design, order: Ints) -> Path:
    """Least squares on the features that are in after each step."""
    basis, triangle = np.linalg.qr(design.X[:, order])
    coef = np.zeros((len(design.names), len(order) + 1))
    coef[order, 1:] = np.cumsum(np.linalg.inv(triangle) * (design.y @ basis), axis=1)
    steps = np.arange(len(order) + 1.0)
    path = _standardized(design, steps, coef / design.scales[:, None], len(order))
    return path._replace(in_steps=True)


def _standardized(design: Design, places: Floats, coef: Floats, chosen: float) -> Path:
    used = np.flatnonzero(coef.any(axis=1))
    spreads = np.sqrt(np.mean(design.matrix[:, used] ** 2, axis=0) / design.mean_weight)
    units = spreads * design.scales[used]
    return Path(places, [design.names[j] for j in used], coef[used] * units[:, None], chosen)
