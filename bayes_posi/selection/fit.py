"""From a solved plain lasso back to the user's features, with the checks that inference needs."""

import numpy as np
from scipy import linalg

from bayes_posi import checks
from bayes_posi.arrays import Floats
from bayes_posi.data.design import Design
from bayes_posi.errors import InputError
from bayes_posi.selection.event import LassoEvent
from bayes_posi.selection.problem import COLLINEAR, PlainLasso


def finish_fit(
    design: Design,
    weights: Floats,
    problem: PlainLasso,
    plain_coef: Floats,
    lam: float,
    shown_lam: float,
) -> tuple[Floats, Floats, LassoEvent]:
    """The coefficients, the subgradient and the event. Messages quote `shown_lam`."""
    n, p = design.X.shape
    penalized = weights > 0
    coef, subgradient = np.zeros(p), np.zeros(p)
    coef[penalized] = plain_coef / (weights * design.scales)[penalized]
    residual = problem.y - problem.X @ plain_coef
    slack = np.clip(problem.X.T @ residual / (n * lam), -1, 1)
    subgradient[penalized] = np.where(plain_coef == 0, slack, np.sign(plain_coef))
    event = LassoEvent(design, np.flatnonzero((coef != 0) | ~penalized), weights, lam)
    _refuse_saturated(event, shown_lam)
    _refuse_ties(event, subgradient)
    shrinkage = event.covariance_root @ event.shift @ subgradient[event.active]
    coef[~penalized] = (event.least_squares(design.y) - shrinkage)[~event.penalized]
    return coef, subgradient, event


def _refuse_saturated(event: LassoEvent, lam: float) -> None:
    if len(event.active) >= event.design.dimension:
        raise InputError(
            f"At lam={lam:g} the lasso selects {len(event.active)} features, more than "
            f"{len(event.design.y)} rows can support: the model is saturated and fits any "
            "response exactly. Raise lam."
        )


def _refuse_ties(event: LassoEvent, subgradient: Floats) -> None:
    """A tied feature in the span of the selected ones could stand in for them at no cost."""
    design = event.design
    tied = event.inactive[np.abs(subgradient[event.inactive]) > 1 - 1e-9]
    clashes = []
    for j in tied:
        x = design.X[:, j]
        if linalg.norm(x - event.basis @ (event.basis.T @ x)) <= COLLINEAR * linalg.norm(x):
            shares = np.abs(event.least_squares(x)) * linalg.norm(event.triangle, axis=0)
            clashes.append(sorted([j, *event.active[shares > 1e-6 * linalg.norm(x)]]))
    if clashes:
        groups = (checks.listing(design.names[j] for j in clash) for clash in sorted(clashes))
        raise InputError(
            "The lasso has no single solution, because these columns are duplicated or perfectly "
            f"collinear: {'; '.join(groups)}. Drop one column of each group."
        )


def notes_on(event: LassoEvent, largest_lam: float) -> tuple[str, ...]:
    notes = [*constant_notes(event.design)]
    if not len(event.active):
        hint = f" The first feature enters below lam = {largest_lam:.4g}." if largest_lam else ""
        notes.append(f"Nothing was selected, so there is nothing to infer.{hint}")
    return tuple(notes)


def constant_notes(design: Design) -> tuple[str, ...]:
    if not (design.intercept and design.constant.any()):
        return ()
    names = checks.listing(design.names[j] for j in np.flatnonzero(design.constant))
    return (f"Constant columns cannot be selected: {names}.",)
