"""Select on half the rows and test on the rest, many times (Meinshausen et al., 2009)."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi._support.progress import progress_bar
from bayes_posi._support.threads import one_blas_thread
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.formulas import takes_formula
from bayes_posi.methods.from_full_model import full_model_result
from bayes_posi.regression.full_model import full_model
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.plain_lasso import PlainLasso
from bayes_posi.tuning.penalty import cross_validate

_FEWEST_ROWS = 8
_METHOD = Method(
    "multi_split",
    "Data splitting",
    cite("random splits of the rows in halves", literature.MEINSHAUSEN_2009),
    "asymptotic",
    "The guarantee needs each half's lasso to keep every true feature, even a weak one.",
)
_UNTESTED = (
    "{} of the features were selected in too few splits to be tested. Their intervals are "
    "infinite, and their p-values are 1."
)
_CONFLICT = (
    "The splits contradict each other about {}, so some must have missed a true feature. The "
    "interval spans their disagreement."
)


class _Split(NamedTuple):
    """Least squares on the held-out rows, for the selected `columns` that those rows determine."""

    columns: Ints
    estimate: Floats
    errors: Floats
    freedom: int
    held_out: Ints


@takes_formula
def multi_split(
    X: Any,
    y: Any,
    *,
    alpha: float = 0.05,
    splits: int = 50,
    lam: float | str = "cvmin",
    familywise: bool = True,
    gamma_min: float = 0.05,
    intercept: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """P-values and intervals for every coefficient of the full model, from random halves.

    The estimate is the median over the splits that selected the feature, or else 0. The other
    arguments are those of `lasso`; the columns are always standardized.

    Args:
        alpha: One minus the coverage.
        splits: How many times to split. 1 is plain data splitting, and `settings["held_out"]` then
            has the rows that the tests used.
        lam: The penalty on each half: a number, "cvmin" or "cv1se".
        familywise: Whether the p-values control the family-wise error, and the intervals hold all
            at once. If False, each is for its own feature.
        gamma_min: A feature must be significant in more than this share of the splits.
    """
    alpha, splits = checks.error_rate(alpha), checks.count("splits", splits, 1)
    familywise = checks.flag("familywise", familywise)
    lam, rule = checks.lam_or_rule(lam, ("cv1se", "cvmin"))
    if checks.positive("gamma_min", gamma_min) >= 1:
        raise InputError(f"gamma_min must be below 1; got {gamma_min!r}.")
    streams = np.random.default_rng(checks.count("seed", seed, 0)).spawn(splits)
    model = full_model(X, y, intercept, sample_weight, missing, collinear=collinear)
    n, p = model.problem.X.shape
    if n < _FEWEST_ROWS:
        raise InputError(f"{n} rows are too few to split; it takes {_FEWEST_ROWS}. Use debiased.")
    found, penalty = [], lam * model.lam_unit if rule == "given" else lam
    with one_blas_thread(), progress_bar("Splitting", splits, progress) as bar:
        for rng in streams:
            found.append(_split(model.problem, penalty, rng))
            bar.update()

    table = np.tile([0.0, -np.inf, np.inf, 1.0, 0.0], (p, 1))
    tested, *combined = _combined(found, alpha, familywise, gamma_min)
    table[tested] = np.transpose(combined)
    conflict = table[:, 1] > table[:, 2]
    table[:, 1:3].sort(axis=1)
    table[:, :3] /= model.units[:, None]
    notes = [_UNTESTED.format(count)] if (count := np.isinf(table[:, 1]).sum()) else []
    if conflict.any():
        notes.append(_CONFLICT.format(checks.listing(compress(model.names, conflict))))
    settings = {"lam": lam if rule == "given" else None, "lam_rule": rule, "sigma": None}
    settings |= {"sigma_source": "least squares on each held-out half", "splits": splits}
    settings |= {"simultaneous": familywise, "gamma_min": float(gamma_min), "seed": int(seed)}
    if splits == 1:
        settings["held_out"] = np.flatnonzero(model.design.kept)[found[0].held_out].tolist()
    columns = ["estimate", "lower", "upper", "p_value", "selected_share"]
    return full_model_result(
        _METHOD._replace(title=f"Data splitting, {splits} times") if splits > 1 else _METHOD,
        model,
        pd.DataFrame(table, model.names, columns),
        settings,
        linalg.norm(model.problem.y) / (n * model.units),
        alpha=alpha,
        notes=notes,
    )


def _rows_of(problem: PlainLasso, rows: Ints) -> PlainLasso:
    intercept, X, y = problem.nuisance.shape[1], problem.X[rows], problem.y[rows]
    X -= intercept * X.mean(axis=0)
    X[:, linalg.norm(X, axis=0) <= COLLINEAR] = 0.0
    nuisance = np.full((len(rows), intercept), len(rows) ** -0.5)
    return PlainLasso(np.asfortranarray(X), y - intercept * y.mean(), nuisance)


def _split(problem: PlainLasso, lam: Any, rng: np.random.Generator) -> _Split:
    rows, other_rows = map(
        np.sort, np.split(rng.permutation(len(problem.y)), [len(problem.y) // 2])
    )
    first, second = _rows_of(problem, rows), _rows_of(problem, other_rows)
    if isinstance(lam, str):
        lam = getattr(cross_validate(first, rng, False), lam) if first.largest_lam else 1.0
    sizes = np.abs(solve_lasso(first.X, first.y, lam))
    # The largest coefficients go on, so that half of the held-out rows are left to estimate sigma.
    columns = np.argsort(-sizes)[: min(np.count_nonzero(sizes), second.dimension // 2)]
    left, values, right = np.linalg.svd(second.X[:, columns], full_matrices=False)
    kept = values > COLLINEAR * values.max(initial=0.0)
    left, root = left[:, kept], right[kept].T / values[kept]
    freedom = second.dimension - int(kept.sum())
    spread = linalg.norm(second.y - left @ (second.y @ left))
    if len(columns) and spread <= 1e-12 * linalg.norm(problem.y):
        raise InputError(
            "The selected features fit the held-out rows exactly, so sigma cannot be estimated. "
            "Check that the response is not among the features."
        )
    known = np.sum(right[kept] ** 2, axis=0) > 1 - 1e-9
    errors = spread / np.sqrt(freedom) * np.linalg.norm(root[known], axis=1)
    return _Split(columns[known], root[known] @ (second.y @ left), errors, freedom, other_rows)


def _combined(
    found: list[_Split], alpha: float, familywise: bool, gamma_min: float
) -> tuple[Any, ...]:
    """The features that some split tested, and their columns of the summary.

    A value is rejected if, for some k, k splits reject it at a level proportional to k.
    """
    tested, count = np.unique(np.concatenate([split.columns for split in found])), len(found)
    estimate, errors = np.zeros((count, len(tested))), np.full((count, len(tested)), np.inf)
    for k, split in enumerate(found):
        places = np.searchsorted(tested, split.columns)
        estimate[k, places], errors[k, places] = split.estimate, split.errors
    freedom = np.array([[split.freedom] for split in found])
    tests = np.array([[max(len(split.columns) * familywise, 1)] for split in found])
    correction = 1 - np.log(gamma_min) if count > 1 else 1.0
    ordered = np.sort(
        np.minimum(2 * tests * special.stdtr(freedom, -np.abs(estimate) / errors), 1), 0
    )
    lower, upper, p_value = np.outer([-np.inf, np.inf, 1.0], np.ones(len(tested)))
    for k in range(min(int(gamma_min * count + 1e-9), count - 1), count):
        share = (k + 1) / (count * correction)
        margin = -special.stdtrit(freedom, alpha * share / (2 * tests)) * errors
        lower = np.maximum(lower, np.sort(estimate - margin, axis=0)[-1 - k])
        upper = np.minimum(upper, np.sort(estimate + margin, axis=0)[k])
        p_value = np.minimum(p_value, ordered[k] / share)
    median = (
        np.ma.median(np.ma.array(estimate, mask=np.isinf(errors)), axis=0) if len(tested) else lower
    )
    return tested, median, lower, upper, p_value, np.isfinite(errors).mean(axis=0)
