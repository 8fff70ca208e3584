"""How fast the lasso is for binary and survival outcomes. Run: python benchmarks/families_speed.py

It needs glum (the `benchmarks` extra), and R with glmnet. Times are CPU seconds on one thread.
"""

import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import show, show_machine, simulate
from glum import GeneralizedLinearRegressor
from threadpoolctl import threadpool_limits

import bayes_posi as bp
from bayes_posi.families.by_name import FAMILIES
from bayes_posi.solvers.penalties import L1
from bayes_posi.solvers.proximal_newton import PenalizedLikelihood
from bayes_posi.tuning.likelihood_tuning import LikelihoodFold, row_parts, stratified_splits
from bayes_posi.tuning.penalty import penalty_grid

ROUNDS = 3
GLMNET = """
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
data <- matrix(readBin(given[1], "double", 1e7), nrow = as.integer(given[2]))
run <- function() cv.glmnet(data[, -(1:2)], data[, 1], family = "binomial", foldid = data[, 2])
fit <- run()
cat(system.time(run())[["user.self"]], fit$lambda.min)
"""


def outcome(family: str, n: int, p: int, design: str) -> tuple[np.ndarray, np.ndarray]:
    X, _, mean = simulate(n, p, 1, design)
    law = FAMILIES[family].population(1.5 * mean, np.ones(n), np.zeros(n), 0.5)
    rng = np.random.default_rng(2)
    return (X - X.mean(axis=0)) / X.std(axis=0), law.draw(rng.standard_normal(n), rng)


def timed(job: Callable[[], float]) -> tuple[float, float]:
    start = time.process_time()
    lam = job()
    return time.process_time() - start, lam


def against_peers(design: str, n: int = 200, p: int = 2000) -> list[dict[str, object]]:
    """All but the first use the same folds and penalties."""
    X, y = outcome("logistic", n, p, design)
    likelihood, penalty = FAMILIES["logistic"].of(y), L1(np.append(0.0, np.ones(p)))
    columns = np.asfortranarray(np.column_stack([np.ones(n), X]))
    problem = PenalizedLikelihood(columns, likelihood, penalty)
    start = problem.start(np.zeros(p + 1))
    grid = penalty_grid(start.lam, n, p)
    splits = stratified_splits(likelihood.strata, np.random.default_rng(0))

    def whole_paths() -> float:
        parts = row_parts(likelihood, np.random.default_rng(0))
        errors = [LikelihoodFold(problem, start, part).errors(grid) for part in parts]
        return grid[np.mean(list(zip(*errors, strict=False)), axis=1).argmin()]

    def glum() -> float:
        errors = []
        for train, test in splits:
            fit = GeneralizedLinearRegressor(
                family="binomial", l1_ratio=1, alpha=list(grid), alpha_search=True
            )
            with warnings.catch_warnings(action="ignore"):
                fit.fit(X[train], y[train])
            eta = fit.coef_path_ @ X[test].T + fit.intercept_path_[:, None]
            errors.append((np.logaddexp(0, eta) - y[test] * eta).mean(axis=1))
        return grid[np.mean(errors, axis=0).argmin()]

    def glmnet() -> tuple[float, float]:
        folds = sum((k + 1) * np.isin(np.arange(n), test) for k, (_, test) in enumerate(splits))
        with tempfile.TemporaryDirectory() as folder:
            np.vstack([y, folds, X.T]).tofile(data := Path(folder, "data"))
            (script := Path(folder, "run.R")).write_text(GLMNET)
            seconds, lam = subprocess.check_output(["Rscript", script, data, str(n)]).split()
        return float(seconds), float(lam)

    jobs = {
        "lasso(family='logistic')": lambda: timed(lambda: bp.lasso(X, y, family="logistic").lam),
        "ours, all 100 penalties": lambda: timed(whole_paths),
        "glum": lambda: timed(glum),
        "cv.glmnet": glmnet,
    }
    found = np.median([[job() for job in jobs.values()] for _ in range(ROUNDS)], axis=0)
    return [
        {"design": design, "job": job, "seconds": seconds, "lam": lam}
        | {"glum / this": found[2, 0] / seconds, "this / glmnet": seconds / found[3, 0]}
        for job, (seconds, lam) in zip(jobs, found, strict=True)
    ]


def cox_scaling(n: int, lam: float | str, p: int = 30) -> dict[str, object]:
    X, y = outcome("cox", n, p, "toeplitz")
    y[:, 0] = np.ceil(365 * y[:, 0])

    def job() -> float:
        return bp.lasso(X, y, family="cox", lam=lam).lam

    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"lam": lam, "rows": n, "seconds": timed(job)[0], "peak MB": peak / 1e6}


if __name__ == "__main__":
    show_machine()
    with threadpool_limits(1):
        rows = [row for design in ("toeplitz", "equicorrelated") for row in against_peers(design)]
        show("Ten-fold cross-validated logistic lasso, 200 x 2000", rows)
        sizes = [cox_scaling(n, lam) for lam in (0.01, "cv1se") for n in (10_000, 30_000, 100_000)]
        show("The Cox lasso on 30 features, with times in whole days", sizes)
