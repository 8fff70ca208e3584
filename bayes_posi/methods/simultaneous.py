"""Least squares, widened by a constant that covers every model that might have been selected."""

import math
from typing import Any

import numpy as np
from scipy import linalg, special

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.core.selection import Selection, problem_of, provenance_of
from bayes_posi.models.linear_model import linear_model_of
from bayes_posi.pivots import posi
from bayes_posi.pivots.textbook import symmetric_table
from bayes_posi.results.assemble import Method, assemble
from bayes_posi.results.promises import SIGMA_ESTIMATED
from bayes_posi.results.result import Result
from bayes_posi.tuning.noise_level import LEAST_SQUARES

_ANY_SELECTION = "They are meant to hold all at once, however the features were selected."
_CREDIT = cite("simultaneous inference over submodels", literature.BERK_2013)
_KINDS = {
    "posi": ("PoSI", _ANY_SELECTION),
    "scheffe": ("Scheffe", _ANY_SELECTION),
    "bonferroni_models": ("Bonferroni over every submodel", _ANY_SELECTION),
    "bonferroni": (
        "Bonferroni over the features",
        "This allows for picking among p coefficients, but not for their changing with the model: "
        "its coverage is guaranteed only for orthogonal features.",
    ),
}


def simultaneous(
    selection: Selection,
    *,
    kind: str = "posi",
    alpha: float = 0.05,
    max_size: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """Intervals widened by a constant that covers every model that might have been selected.

    If sigma was estimated by full least squares, the constant allows for that exactly.

    Args:
        selection: From any selector.
        kind: "posi" (Berk et al., 2013) is the smallest such constant, and can be computed for up
            to 21 features, or more with `max_size`. "scheffe" and "bonferroni_models" bound it at
            any size. "bonferroni" divides alpha by p only, and has no such guarantee.
        alpha: One minus the simultaneous coverage.
        max_size: The most features that you would have accepted, fixed before seeing y.
        seed: Seeds the simulation of "posi".
        progress: Whether to show a bar on standard error during a long simulation.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> result = bp.simultaneous(bp.lasso(X, y), kind="scheffe")
        >>> round(result.settings["constant"], 2)  # in place of 1.96
        4.3
    """
    design, problem = linear_model_of(selection).design, problem_of(selection)
    freedom = problem.statistic.freedom or np.inf
    alpha, kind = checks.error_rate(alpha), checks.choice("kind", kind, _KINDS)
    seed = checks.count("seed", seed, 0)
    varying = design.X.any(axis=0)
    p = max(int(varying.sum()), 1)
    size = min(p, design.dimension)
    if max_size is not None:
        size = min(size, checks.count("max_size", max_size, 1))
    if len(selection.selected) > size:
        raise InputError(
            f"{len(selection.selected)} features were selected, and max_size={max_size} covers "
            "only smaller models. Raise max_size or lam."
        )
    settings: dict[str, Any] = {"kind": kind, "max_size": size, "simultaneous": True}

    if kind.startswith("bonferroni"):
        log_count = math.log(p if kind == "bonferroni" else posi.statistic_count(p, size))
        constant, tail = _bonferroni(log_count, freedom, alpha)
    else:
        if kind == "posi":
            _refuse_large(p, size, min(p, design.dimension), len(selection.selected))
        columns = _on_own_span(design.X[:, varying])
        rank = len(columns)
        cosines: Floats = np.ones(1)
        if kind == "posi":
            cosines = posi.largest_cosines(columns, size, seed, progress)
        constant, mcse = posi.constant_for(cosines, rank, freedom, alpha)
        settings |= {"constant_mcse": mcse, "seed": seed} if kind == "posi" else {}

        def tail(t: Floats) -> Floats:
            return posi.radial_tail(t[:, None] / cosines, rank, freedom).mean(axis=1)

    title, caveat = _KINDS[kind]
    method = Method(
        "simultaneous", title, _CREDIT, "none" if kind == "bonferroni" else "exact", caveat
    )
    estimated = selection.sigma_source not in ("given", LEAST_SQUARES)
    return assemble(
        method,
        selection,
        symmetric_table(problem.estimate, problem.standard_errors, constant, tail),
        settings | {"constant": float(constant)},
        alpha=alpha,
        given="nothing",
        approximations=[SIGMA_ESTIMATED] * estimated
        + list(provenance_of(selection).approximations),
    )


def _bonferroni(log_count: float, freedom: float, alpha: float) -> tuple[float, Any]:
    log_share = math.log(alpha / 2) - log_count
    if np.isinf(freedom):
        constant = -special.ndtri_exp(log_share)
        return constant, lambda t: 2 * np.exp(np.minimum(log_count + special.log_ndtr(-t), 0))
    if log_share < -600:
        raise InputError('There are too many submodels to count. Set max_size, or use "scheffe".')
    constant = -special.stdtrit(freedom, math.exp(log_share))
    return constant, lambda t: 2 * math.exp(log_count) * special.stdtr(freedom, -t)


def _on_own_span(X: Floats) -> Floats:
    if not X.size:
        return np.ones((1, 1))
    _, values, rows = linalg.svd(X / linalg.norm(X, axis=0), full_matrices=False)
    return (values[:, None] * rows)[values > 1e-10]


def _refuse_large(p: int, size: int, rank: int, selected: int) -> None:
    affordable = 0
    while affordable < size and posi.statistic_count(p, affordable + 1) * rank <= posi.MOST_WORK:
        affordable += 1
    if affordable < size:
        smaller = f"max_size={affordable} or less, or " if affordable >= max(selected, 1) else ""
        raise InputError(
            f"The PoSI constant for models of up to {size} of {p} features is out of reach: the "
            f'limit is the work of all submodels of 21. Use {smaller}kind="scheffe" or '
            '"bonferroni_models", which bound it.'
        )
