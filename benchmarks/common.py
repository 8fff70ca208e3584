"""Problems and timing for the benchmarks."""

import os
import platform
import time
from collections.abc import Callable, Mapping
from importlib.metadata import version

import numpy as np
import pandas as pd

import bayes_posi as bp
from bayes_posi.studies.findings import failure_notes

DESIGNS = ("identity", "toeplitz", "equicorrelated")


def simulate(
    n: int, p: int, seed: int, design: str = "toeplitz"
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X, y and the mean of y: five coefficients from U(-1, 1), and unit noise."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    if design == "toeplitz":
        for j in range(1, p):
            X[:, j] = 0.5 * X[:, j - 1] + np.sqrt(0.75) * X[:, j]
    elif design == "equicorrelated":
        X = np.sqrt(0.3) * X + np.sqrt(0.7) * rng.standard_normal((n, 1))
    mean = X[:, :5] @ rng.uniform(-1, 1, 5)
    return X, mean + rng.standard_normal(n), mean


def select_about(size: int, X: np.ndarray, y: np.ndarray) -> bp.Selection:
    """The lasso at the largest lam of a grid that selects at least `size` features."""
    fits = (bp.lasso(X, y, lam=lam, sigma=1) for lam in np.geomspace(1, 0.005, 250))
    return next(fit for fit in fits if len(fit.selected) >= size)


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def median_seconds(jobs: Mapping[str, Callable[[], object]], repeats: int = 7) -> dict[str, float]:
    """The jobs take turns, so a slow spell hits them all. The first round only compiles."""
    rounds = [[seconds(job) for job in jobs.values()] for _ in range(repeats + 1)]
    return dict(zip(jobs, np.median(rounds[1:], axis=0).tolist(), strict=True))


def show(title: str, rows: list[dict[str, object]]) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).to_string(index=False, float_format='{:.4g}'.format)}")


def show_machine() -> None:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "scikit-learn", "arviz"))
    python = platform.python_version()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {python}, {libraries}")


def show_study(study: bp.Study, metrics: list[str]) -> None:
    """One row for each cell and method, with standard errors in brackets."""
    table = study.summary()
    table = table[table["metric"].isin(metrics)]
    text = [
        f"{value:.3f} ({se:.3f})" for value, se in zip(table["value"], table["se"], strict=True)
    ]
    keys = [table.columns[0], "method"]
    wide = table.assign(text=text).pivot_table("text", keys, "metric", "first", sort=False)
    print(f"\n{wide[[m for m in metrics if m in wide]].fillna('-').to_string()}")
    print(*failure_notes(study.runs))
