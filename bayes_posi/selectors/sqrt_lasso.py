"""Selection by the square-root lasso, whose penalty does not depend on the noise level."""

from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.conditionings.linear_lasso import ScaleFreeConditioning
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.design import make_design
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.diagnostics.advice import useful_range
from bayes_posi.pivots.pseudolikelihood import residual_law
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.lasso_fit import finish_fit
from bayes_posi.regression.linear_selection import linear_selection
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.plain_lasso import PlainLasso, penalty_weights_of, reduce_to_plain
from bayes_posi.tuning.noise_level import Noise, given_noise
from bayes_posi.tuning.penalty import scale_free_lam

_SQRT = Selector(
    "sqrt_lasso",
    "The square-root lasso",
    cite("the square-root lasso", literature.BELLONI_2011),
    scale_free=True,
)


@takes_formula
def sqrt_lasso(
    X: Any,
    y: Any,
    *,
    lam: float | str = "theory",
    kappa: float = 0.8,
    sigma: float | None = None,
    penalty_weights: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    errors: str = CONSTANT,
    cluster: Any = None,
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """Select features by minimizing |y - X beta|_2 + lam * sum_j w_j |beta_j|.

    The other arguments are those of `lasso`. Inference after it conditions on the signs.

    Args:
        lam: The penalty, on the scale of Tian, Loftus and Taylor (2018), or "theory" for their
            rule: `kappa` times the mean of max|X'e| / |e| over normal noise e.
        kappa: The factor in that rule.
        sigma: The noise standard deviation; by default the regularized pseudolikelihood estimate.
    """
    lam, rule = checks.lam_or_rule(lam, ["theory"])
    kappa = checks.positive("kappa", kappa)
    design = make_design(
        X, y, intercept, standardize, sample_weight, missing, errors, cluster, collinear=collinear
    )
    data = LinearData.of(design, sigma, seed).held_back(holdback)
    weights = penalty_weights_of(penalty_weights, design.names, design.spares)
    problem = reduce_to_plain(data.design, weights)
    scale = np.sqrt(design.mean_weight)
    if rule == "theory":
        lam = scale * kappa * scale_free_lam(problem, np.random.default_rng(data.seed))
    lam = float(lam)

    plain_coef, fixed_lam = _solve(problem, lam, scale)
    # Given its signs and its residual, it is a lasso with a fixed penalty.
    solved, found = finish_fit(
        data.design, weights, problem, plain_coef, fixed_lam, lam, None, scale
    )
    if data.sigma is None:
        law = residual_law(solved.lasso, solved.coef, True)
        noise = Noise(law.estimate(regularized=True), "regularized pseudolikelihood", law.freedom)
    else:
        noise = given_noise(data.sigma)
    solved = ScaleFreeConditioning(solved.lasso, solved.coef, solved.subgradient)
    return linear_selection(_SQRT, data, solved.lasso, solved, found._replace(lam_rule=rule), noise)


def _solve(problem: PlainLasso, shown_lam: float, scale: float) -> tuple[Floats, float]:
    """The coefficients, and the `lam` of the lasso that has the same ones.

    That lasso's total penalty is lam times the length of its residual. The ratio of the two is
    monotone, and on any one active set and signs it has a closed-form root (their Lemma 2).
    """
    X, y, n, lam = problem.X, problem.y, len(problem.y), shown_lam / scale
    low, high = 0.0, lam * linalg.norm(y)
    penalty, floor = high, 1e-7 * high
    for _ in range(200):
        if not penalty > floor:
            break
        coef = solve_lasso(X, y, penalty / n)
        wanted = lam * linalg.norm(y - X @ coef)
        if abs(wanted - penalty) <= 1e-11 * penalty or high - low <= 1e-14 * high:
            return coef, penalty / n
        low, high = (low, wanted) if wanted < penalty else (wanted, high)
        basis, triangle = linalg.qr(X[:, coef != 0], mode="economic")
        shift = linalg.solve_triangular(triangle, np.sign(coef[coef != 0]), trans="T")
        room = 1 - lam**2 * shift @ shift
        root = lam * linalg.norm(y - basis @ (basis.T @ y)) / np.sqrt(room) if room > 0 else -1.0
        penalty = root if max(low, high / 4) <= root <= high * (1 + 1e-12) else (low + high) / 2
    raise InputError(
        f"At lam={shown_lam:g} the square-root lasso fits y exactly, which leaves no room for "
        "inference. Raise lam or kappa, and check that the response is not among the features. "
        + useful_range(problem, scale)
    )
