"""Simulation-based calibration of the posterior, on a lasso with correlated features at p > n.

python benchmarks/posterior_calibration.py
"""

import warnings

import numpy as np
from common import select_about, show, show_machine, simulate
from numpyro.distributions import Normal
from scipy import stats

import bayes_posi as bp

RUNS = 300
PRIOR_SCALE = 0.25


def estimate_given_selection(
    truth: np.ndarray, precision: np.ndarray, corner: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """One draw for each row of `truth`, by a long Gibbs run that owes nothing to the package."""
    rng = np.random.default_rng(1)
    draw = np.tile(corner + 0.1 * signs, (len(truth), 1))
    for j in list(range(len(signs))) * 300:
        scale = precision[j, j] ** -0.5
        centre = draw[:, j] - (draw - truth) @ precision[j] / precision[j, j]
        lower = signs[j] * (corner[j] - centre) / scale
        draw[:, j] = centre + signs[j] * scale * stats.truncnorm.rvs(
            lower, np.inf, random_state=rng
        )
    return draw


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ConvergenceWarning)  # ranks need few draws
    show_machine()
    X, y, _ = simulate(50, 100, 0, "equicorrelated")
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    first = select_about(6, X, y)
    columns, size = X[:, first.active_set], len(first.selected)
    gram = columns.T @ columns
    truth = np.random.default_rng(0).normal(0, PRIOR_SCALE, (RUNS, size))
    corner = np.linalg.solve(gram, len(y) * first.lam * first.signs)
    estimates = estimate_given_selection(truth, gram, corner, first.signs)

    adjusted = []
    for seed, estimate in enumerate(estimates):
        selection = bp.lasso(X, y + columns @ (estimate - first.estimate), lam=first.lam, sigma=1)
        assert selection.selected == first.selected
        options = {"chains": 2, "warmup": 200, "draws": 200, "seed": seed}
        draws = bp.posterior(selection, Normal(0, PRIOR_SCALE), **options).idata.posterior["nu"]
        adjusted.append((draws.to_numpy() < truth[seed]).mean(axis=(0, 1)))
    covariance = np.linalg.inv(gram + np.eye(size) / PRIOR_SCALE**2)
    plain = stats.norm.cdf(truth, estimates @ gram @ covariance, np.sqrt(np.diag(covariance)))
    rows: list[dict[str, object]] = [
        {"posterior": name, "least KS p-value": stats.kstest(ranks, stats.uniform.cdf).pvalue.min()}
        | {"95% coverage": np.mean(np.abs(ranks - 0.5) < 0.475)}
        for name, ranks in {"adjusted": np.array(adjusted), "unadjusted": plain}.items()
    ]
    show(f"Ranks of the truth: {RUNS} runs, {size} coefficients", rows)
