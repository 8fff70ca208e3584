"""The debiased lasso (Zhang and Zhang, 2014; van de Geer et al., 2014)."""

from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited, cite
from bayes_posi._support.progress import progress_bar
from bayes_posi.design.collinear import describe
from bayes_posi.design.design_freedom import DesignFreedom
from bayes_posi.design.feature_names import by_name, expand
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.design.leverage import Leverage
from bayes_posi.laws.estimated_variance import Freedom, t_quantile, t_tail
from bayes_posi.methods.from_full_model import enough_draws, full_model_result
from bayes_posi.models.sandwich import by_unit, checked_leverage, noise_credit
from bayes_posi.pivots.textbook import symmetric_table, t_table
from bayes_posi.regression.full_model import FullModel, first_fit, full_model, scaled_lasso_level
from bayes_posi.results.assemble import Method
from bayes_posi.results.bootstrap import BootstrapSample, largest_z, normal_scores, share_reaching
from bayes_posi.results.result import Result
from bayes_posi.sampling.draws import order_statistic
from bayes_posi.selectors.lasso import LASSO
from bayes_posi.solvers.many_lassos import solve_many
from bayes_posi.tuning.noise_level import given_noise, least_squares_noise

_NODE_SHARE = 0.5  # less penalty than predicts best, since that leaves less bias
_METHOD = Method(
    "debiased",
    "The debiased lasso",
    cite("the debiased lasso", literature.ZHANG_ZHANG_2014, literature.VAN_DE_GEER_2014),
    "asymptotic",
    "The coverage is asymptotic, and needs few true effects. In small samples it can fall short "
    "for coefficients that are not 0.",
)
_LEAST_SQUARES = _METHOD._replace(
    credit=Cited("least squares"),
    guarantee="exact",
    caveat="With no node-wise penalty, this is least squares.",
)
_ROBUST = cite("Standard errors allow for unequal variances {}.", literature.DEZEURE_2017)
_TALL = (
    "With n > 2p, node_lam=0 (least squares) is exact and seldom much longer. It also avoids the "
    "bias that nearly collinear features leave here."
)


@takes_formula
def debiased(
    X: Any,
    y: Any,
    *,
    features: Any = None,
    alpha: float = 0.05,
    lam: float | str = "scaled",
    node_lam: Any = "scaled",
    sigma: float | None = None,
    robust: bool = False,
    simultaneous: bool = False,
    draws: int = 2000,
    intercept: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    errors: str = CONSTANT,
    cluster: Any = None,
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """Intervals for the coefficients of the model with every feature, selected or not.

    The result's `group_test` and `region` use the multiplier bootstrap. The other arguments are
    those of `lasso`; the columns are always standardized.

    Args:
        features: The names of the features to infer on, chosen without y; by default all.
        alpha: One minus the coverage.
        lam: The first fit's penalty: a number, "scaled" (the scaled lasso), "cv1se" or "cvmin".
        node_lam: The penalty of the lasso of each feature on the others: "scaled", a number, or a
            number for each feature. 0 gives least squares, and needs p < n.
        sigma: The noise standard deviation; by default the scaled lasso's.
        robust: Whether the standard errors allow each row its own noise variance. It is the same as
            `errors="robust"`.
        simultaneous: Whether the intervals and p-values hold for all the features at once.
        draws: How many multiplier draws to make.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> result = bp.debiased(X, y, features=["age", "bmi"])
        >>> result.summary()[["estimate", "lower", "upper"]].round(2)
                 estimate  lower  upper
        feature
        age         -0.04  -0.46   0.38
        bmi          5.77   4.41   7.13
    """
    alpha, robust = checks.error_rate(alpha), checks.flag("robust", robust)
    simultaneous, draws = checks.flag("simultaneous", simultaneous), checks.count("draws", draws, 2)
    if simultaneous:
        enough_draws(draws, alpha)
    fold_rng, rng = np.random.default_rng(checks.count("seed", seed, 0)).spawn(2)
    model = full_model(
        X,
        y,
        intercept,
        sample_weight,
        missing,
        errors,
        cluster,
        collinear=collinear,
        wanted=features,
    )
    robust, clusters = robust or model.design.robust, model.design.clusters
    problem, rows = model.problem, _rows(features, model.names)
    node_lams = _node_lams(node_lam, model)
    if least_squares := node_lams is not None and not node_lams.any():
        basis, scores = _least_squares_scores(model, rows)
        noise = least_squares_noise(problem) if sigma is None else given_noise(sigma)
        fit = first_fit(model, lam, noise.sigma, fold_rng, progress)._replace(noise=noise)
        residual: Floats
        residual, fitted = problem.y - basis @ (basis.T @ problem.y), basis.shape[1]
    else:
        fit = first_fit(model, lam, sigma, fold_rng, progress)
        scores = _node_scores(model, rows, node_lams, progress)
        residual, fitted = fit.residual, int(np.count_nonzero(fit.coef))
    units = model.units[rows]
    estimate = (fit.coef[rows] + scores @ fit.residual) / units

    names, freedom = np.array(model.names, dtype=object)[rows], None
    notes = [_TALL] * (not least_squares and len(problem.y) > 2 * len(model.columns))
    if robust:
        used = np.arange(fitted) if least_squares else np.flatnonzero(fit.coef)
        loadings, design_freedom = _robust_loadings(model, scores, residual, used)
        freedom = Freedom(design_freedom.each)
        notes += design_freedom.few_units_notes(list(names), clusters is not None)
    else:
        loadings = fit.noise.sigma * scores
    spreads = linalg.norm(loadings, axis=1) / units
    multipliers = rng.standard_normal((loadings.shape[1], draws))
    if fit.noise.freedom and not robust:
        multipliers /= np.sqrt(rng.chisquare(fit.noise.freedom, draws) / fit.noise.freedom)
    sample = BootstrapSample(loadings @ multipliers / units[:, None], alpha)

    each = freedom.each if freedom else None
    tails = fit.noise.freedom if each is None else each
    constant = t_quantile(tails, alpha)
    if simultaneous:
        largest = largest_z(sample.errors, spreads)
        constant = order_statistic(largest, 1 - alpha)
        constant = constant if each is None else t_quantile(each, t_tail(None, constant))
        p_value = share_reaching(largest, normal_scores(estimate, spreads, each))
        table = symmetric_table(estimate, spreads, constant, lambda _: p_value)
    else:
        table = t_table(estimate, spreads, tails, alpha)
    table["standard_error"] = spreads
    settings = fit.settings(model) | {"robust": robust, "simultaneous": simultaneous}
    settings |= {"clusters": clusters.count} if clusters else {}
    settings |= {"node_lam": np.asarray(node_lam).item() if np.isscalar(node_lam) else "by feature"}
    settings |= {"constant": float(np.median(constant)), "draws": draws, "seed": int(seed)}
    settings |= {"p_value_floor": 1 / (1 + draws)} if simultaneous else {}
    method = _LEAST_SQUARES if least_squares else _METHOD
    return full_model_result(
        method._replace(guarantee="asymptotic") if robust else method,
        model,
        table.set_axis(names),
        settings | {"sigma_freedom": fit.noise.freedom},
        spreads,
        alpha=alpha,
        sample=sample,
        first_fit=None if least_squares else LASSO.credit,
        noise=noise_credit(clusters) if clusters else _ROBUST if robust else None,
        notes=notes,
        freedom=freedom,
    )


def _robust_loadings(
    model: FullModel, scores: Floats, residual: Floats, used: Ints
) -> tuple[Floats, DesignFreedom]:
    """Each row's or cluster's share of each error, and their degrees of freedom.

    The first fit `used` those columns.
    """
    problem, design = model.problem, model.design
    if len(used) >= problem.dimension:
        raise InputError("The first fit leaves no residual for robust errors. Raise lam.")
    columns = np.column_stack([problem.nuisance, problem.X[:, used]])
    if weights := design.row_weights:  # only the user's own rows have independent noise
        scores, residual, columns = (
            weights.reflect(scores.T).T,
            *map(weights.reflect, (residual, columns)),
        )
    basis = np.linalg.qr(columns)[0]
    leverage = checked_leverage(design, basis) if design.clusters else Leverage(basis, None)
    freedom = DesignFreedom.of(leverage, scores.T, weights.values if weights else None)
    if design.clusters:
        return scores @ by_unit(design, leverage.left_out(residual)), freedom
    loadings = scores * residual
    loadings -= loadings.mean(axis=1, keepdims=True)
    return loadings * np.sqrt(len(residual) / (problem.dimension - len(used))), freedom


def _rows(features: Any, names: list[str]) -> Ints:
    if features is None:
        return np.arange(len(names))
    rows = checks.positions("features", expand(features, names), names, "a feature that varies")
    if not rows:
        raise InputError("features is empty. Name at least one, or leave it out for all.")
    return np.array(list(dict.fromkeys(rows)))


def _node_lams(node_lam: Any, model: FullModel) -> Floats | None:
    if isinstance(node_lam, str):
        checks.choice("node_lam, if not a number,", node_lam, ["scaled"])
        return None
    names = model.design.names
    values = checks.finite_array("node_lam", by_name("node_lam", node_lam, names))
    if values.shape not in ((), (len(names),)) or (values.any() and values.min() <= 0):
        raise InputError(
            f"node_lam must be 0, a positive number, or {len(names)} positive numbers; "
            f"got {node_lam!r}."
        )
    return np.broadcast_to(values, len(names))[model.columns]


def _least_squares_scores(model: FullModel, rows: Ints) -> tuple[Floats, Floats]:
    n, p = model.problem.X.shape
    if p >= model.problem.dimension:
        raise InputError(
            f"node_lam=0 is least squares, which needs p < n; X is {n} x {p}. "
            'Use node_lam="scaled".'
        )
    basis, triangle = linalg.qr(model.problem.X, mode="economic")
    return basis, linalg.solve_triangular(triangle, basis.T)[rows]


def _node_scores(model: FullModel, rows: Ints, lams: Floats | None, progress: bool) -> Floats:
    """Each feature's residual from the others, scaled so that its product with the feature is 1."""
    X = model.problem.X
    n, p = X.shape
    ratio = _NODE_SHARE * np.sqrt(n) * scaled_lasso_level(n, p) if lams is None else 0.0
    penalties = np.zeros(len(rows)) if lams is None else n * lams[rows]
    basis, compact = linalg.qr(X, mode="economic") if n > 2 * p else (None, X)
    scores = np.empty((len(rows), len(compact)))
    with progress_bar("Node-wise lassos", len(rows), progress) as bar:
        for found in solve_many(compact, compact.T[rows], penalties, ratio, rows):
            scores[found.rows] = found.residual
            sparse = np.count_nonzero(found.coef, axis=1) < model.problem.dimension / 2
            for k in np.flatnonzero(found.fits_exactly(ratio) & sparse & (ratio > 0)):
                group = sorted([rows[found.rows[k]], *np.flatnonzero(np.abs(found.coef[k]) > 1e-2)])
                raise InputError(
                    "The data cannot tell apart columns that are all but "
                    + describe([tuple(group)], model.names, exact=False)
                )
            bar.update(len(found.rows))
    scores /= np.einsum("ij,ji->i", scores, compact[:, rows])[:, None]
    return scores if basis is None else scores @ basis.T
