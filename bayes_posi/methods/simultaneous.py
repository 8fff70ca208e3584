"""Least squares, widened by a constant that covers every model that might have been selected."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.core.selection import Selection, problem_of, provenance_of
from bayes_posi.pivots import posi
from bayes_posi.pivots.textbook import symmetric_table
from bayes_posi.results.assemble import Method, assemble, words_of
from bayes_posi.results.promises import SIGMA_ESTIMATED
from bayes_posi.results.result import Result
from bayes_posi.tuning.noise_level import LEAST_SQUARES

_ANY_SELECTION = "They are meant to hold all at once, however {any_selection}."
_CREDIT = cite("simultaneous inference over {all_reportable}", literature.BERK_2013)
_KINDS = {
    "posi": "PoSI",
    "scheffe": "Scheffe",
    "bonferroni_models": "Bonferroni over {every_model}",
    "bonferroni": "Bonferroni over the {item}s",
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

    If sigma was estimated by full least squares, the constant allows for that exactly. After
    `winners` or `from_estimates` it covers every single estimate, or every contrast if a row of the
    result combines several.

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
    problem, alpha = problem_of(selection), checks.error_rate(alpha)
    kind, seed = checks.choice("kind", kind, _KINDS), checks.count("seed", seed, 0)
    if max_size is not None:
        max_size = checks.count("max_size", max_size, 1)
    constant, tail, settings = simultaneous_bound(selection, alpha, kind, max_size, seed, progress)
    words = words_of(selection)
    shortfall = words.bonferroni * (settings["kind"] == "bonferroni")
    promise = ("none", shortfall) if shortfall else ("exact", words.fill(_ANY_SELECTION))
    method = Method("simultaneous", _KINDS[settings["kind"]], _CREDIT, *promise)
    estimated = selection.sigma_source not in ("given", LEAST_SQUARES)
    return assemble(
        method,
        selection,
        symmetric_table(problem.estimate, problem.standard_errors, constant, tail),
        settings | {"constant": constant},
        alpha=alpha,
        given="nothing",
        approximations=[SIGMA_ESTIMATED] * estimated
        + list(provenance_of(selection).approximations),
    )


class Bound(NamedTuple):
    """A quantile and the tail of the largest |z| that might have been reported."""

    constant: float
    tail: Callable[[Floats], Floats]
    settings: dict[str, Any]


def simultaneous_bound(
    selection: Selection,
    alpha: float,
    kind: str = "posi",
    max_size: int | None = None,
    seed: int = 0,
    progress: bool = False,
    instead: str = "",
) -> Bound:
    """`instead` is what to advise if the PoSI constant is out of reach."""
    freedom = problem_of(selection).statistic.freedom or np.inf
    columns, p, rank, size, any_contrast = provenance_of(selection).model.reportable(max_size)
    kind = "scheffe" if any_contrast else kind
    settings: dict[str, Any] = {"kind": kind, "max_size": size, "simultaneous": True}
    if kind.startswith("bonferroni"):
        log_count = math.log(p if kind == "bonferroni" else posi.statistic_count(p, size))
        return Bound(*_bonferroni(log_count, freedom, alpha), settings)
    cosines: Floats = np.ones(1)
    if kind == "posi" and columns is None:
        return Bound(*_sidak(p, alpha), settings)
    if kind == "posi":
        _refuse_large(p, size, rank, len(selection.selected), instead)
    if columns is not None:
        rank = len(columns := _on_own_span(columns))
        cosines = posi.largest_cosines(columns, size, seed, progress) if kind == "posi" else cosines
    constant, mcse = posi.constant_for(cosines, rank, freedom, alpha)
    settings |= {"constant_mcse": mcse, "seed": seed} if kind == "posi" else {}

    def tail(t: Floats) -> Floats:
        return posi.radial_tail(t[:, None] / cosines, rank, freedom).mean(axis=1)

    return Bound(constant, tail, settings)


def _sidak(count: int, alpha: float) -> tuple[float, Any]:
    """Exact for independent normals, and a bound for any others (Sidak, 1967)."""
    constant = -special.ndtri(-math.expm1(math.log1p(-alpha) / count) / 2)
    return float(constant), lambda t: -special.expm1(special.xlog1py(count, -2 * special.ndtr(-t)))


def _bonferroni(log_count: float, freedom: float, alpha: float) -> tuple[float, Any]:
    log_share = math.log(alpha / 2) - log_count
    if np.isinf(freedom):
        constant = -special.ndtri_exp(log_share)

        def tail(t: Floats) -> Floats:
            return 2 * np.exp(np.minimum(log_count + special.log_ndtr(-t), 0))

        return float(constant), tail
    if log_share < -600:
        raise InputError('There are too many submodels to count. Set max_size, or use "scheffe".')
    constant = -special.stdtrit(freedom, math.exp(log_share))
    return float(constant), lambda t: 2 * math.exp(log_count) * special.stdtr(freedom, -t)


def _on_own_span(X: Floats) -> Floats:
    if not X.size:
        return np.ones((1, 1))
    _, values, rows = linalg.svd(X / linalg.norm(X, axis=0), full_matrices=False)
    return (values[:, None] * rows)[values > 1e-10]


def _refuse_large(p: int, size: int, rank: int, selected: int, instead: str) -> None:
    affordable = 0
    while affordable < size and posi.statistic_count(p, affordable + 1) * rank <= posi.MOST_WORK:
        affordable += 1
    if affordable < size:
        smaller = f"max_size={affordable} or less, or " if affordable >= max(selected, 1) else ""
        mend = instead or f'Use {smaller}kind="scheffe" or "bonferroni_models", which bound it.'
        raise InputError(
            f"The PoSI constant for models of up to {size} of {p} features is out of reach: the "
            f"limit is the work of all submodels of 21. {mend}"
        )
