"""What to tell someone about the penalty, and about the model that it selected."""

from collections.abc import Iterable

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.checks import listing
from bayes_posi.design.columns import Category
from bayes_posi.design.design import Design
from bayes_posi.design.gaps import dependence_notes
from bayes_posi.models.selected_model import SelectedModel
from bayes_posi.solvers.homotopy import penalty_pieces
from bayes_posi.solvers.plain_lasso import PlainLasso

NOTHING = "Nothing was selected, so there is nothing to infer."

_ONLY_UNPENALIZED = "No penalized feature was selected."
_WEIGHTS = (
    "The penalty weights are treated as fixed. If they were computed from y, as in the adaptive "
    "lasso, no guarantee holds and p-values are too small: compute them on other rows, or select "
    "with a holdback, compute them from its noisy_response, and use split."
)
_NEARLY_ALL = 0.8
_FEW = 5  # of so few features, all may well matter
_MOST_FOLLOWED = _MOST_NAMED = 50


def model_notes(model: SelectedModel) -> list[str]:
    unequal = not np.isin(model.weights, (0, 1)).all()
    compared = (c for c in model.design.categories if c.baseline not in c.levels)
    notes = [*pooled_baseline_notes(compared, model.active), *[_WEIGHTS] * unequal]
    inside = {term.name: np.isin(term.positions, model.active) for term in model.design.terms}
    if parted := [name for name, kept in inside.items() if kept.any() and not kept.all()]:
        notes.append(
            f"Only some columns of {listing(parted)} were selected, and one alone is hard to read. "
            "To take a term whole or not at all, select with group_lasso (--select group_lasso)."
        )
    return notes


def gap_notes(design: Design, columns: Ints, residual: Floats) -> list[str]:
    """For a fit on these `columns`, with its `residual` on the user's own rows."""
    if design.coding.gaps.empty:
        return []
    fit = design.reflect(design.matrix[:, columns])
    return dependence_notes(design.coding.gaps, residual, fit, design.clusters)


def pooled_baseline_notes(categories: Iterable[Category], selected: Iterable[int]) -> list[str]:
    """One for each category that has some of its columns, but not all, among those `selected`."""
    chosen, notes = {int(j) for j in selected}, []
    for name, baseline, positions, levels in categories:
        out = [level for j, level in zip(positions, levels, strict=True) if j not in chosen]
        if 0 < len(out) < len(levels):
            notes.append(
                f"The selected levels of {name!r} are compared with "
                f"{listing([baseline, *out], _MOST_NAMED)} pooled, not with {baseline!r} alone. To "
                f"compare each level with {baseline!r}, select them together with "
                "group_lasso (--select group_lasso), or keep them all in the model with "
                f"penalty_weights={{{name!r}: 0}} (--unpenalized)."
            )
    return notes


def empty_notes(model: SelectedModel, advice: str) -> list[str]:
    """A note that ends with `advice`, if some features are penalized and none was selected."""
    state = _ONLY_UNPENALIZED if len(model.active) else NOTHING
    return [f"{state} {advice}".strip()] * bool(model.weights.any() and not model.penalized.any())


def positive_notes(model: SelectedModel, subgradient: Floats) -> list[str]:
    """What the constraint of the non-negative lasso does, and does not do."""
    design, notes = model.design, []
    if len(barred := np.flatnonzero(subgradient < -1 - 1e-9)):
        notes.append(
            f"positive=True keeps out {listing(design.names[j] for j in barred)}, which would "
            "enter with a minus sign. The selected coefficients are not adjusted for them."
        )
    compared = (c for c in design.categories if c.baseline not in c.levels)
    if levelled := [c.name for c in compared if model.weights[list(c.positions)].any()]:
        notes.append(
            f"positive=True lets the levels of {listing(levelled)} lie only above the baseline. To "
            "free them, give them a penalty weight of 0 (--unpenalized)."
        )
    return notes


def lam_notes(problem: PlainLasso, coef: Floats, lam: float, root_scale: float = 0.0) -> list[str]:
    """`root_scale` is as for `useful_range`."""
    count, room = np.count_nonzero(coef), min(problem.matrix.shape[1], problem.dimension)
    if count >= max(_NEARLY_ALL * room, _FEW):
        state = f"lam = {lam:.4g} selects {count} features, of {room} that could be selected."
    elif count or not len(coef):
        return []
    elif problem.covariates:
        state = _ONLY_UNPENALIZED
    else:
        state = NOTHING
    return [f"{state} {useful_range(problem, root_scale)}".strip()]


def useful_range(problem: PlainLasso, root_scale: float = 0.0) -> str:
    """A sentence. With `root_scale` it is about the square-root lasso's lam, times that."""
    X, y = problem.matrix, problem.y
    most = min(np.ceil(_NEARLY_ALL * X.shape[1]) - 1, problem.dimension / 2, _MOST_FOLLOWED)
    knots: list[float] = []
    for piece in penalty_pieces(X, y, problem.positive):
        columns = piece.support.columns
        if len(columns):
            penalty = 1 / min(piece.end, 2 * piece.start) if knots else 1 / piece.start
            length = np.linalg.norm(y - X[:, columns] @ (piece.coef @ [penalty, 1]))
            knots.append(penalty * (root_scale / length if root_scale else 1 / len(y)))
        if len(columns) >= max(most, 1):
            break
    if not knots:
        return ""
    rest = f", down to about {knots[-1]:.3g}, where {len(columns)} are in" * (len(knots) > 1)
    return f"The useful range of lam is from {knots[0]:.4g}, where the first feature enters{rest}."
