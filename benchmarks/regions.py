"""Coverage and area of pairwise regions, and coverage of the Stein set, at 100 x 200.

python benchmarks/regions.py
"""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from common import show, show_machine, simulate

import bayes_posi as bp

DATA_SETS = 300
SHAPES = ("l2", "ellipsoid", "hpd")
PAIRS = 6  # drawn at random from each data set


def pairwise() -> None:
    rows = []
    for seed in range(DATA_SETS):
        X, y, mean = simulate(100, 200, seed)
        selection = bp.lasso(X, y, sigma=1, seed=seed)
        columns = X[:, selection.active_set]
        target = pd.Series(np.linalg.lstsq(columns - columns.mean(0), mean)[0], selection.selected)
        with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
            result = bp.randomized(selection, seed=seed)
        pairs = np.random.default_rng(seed).permutation(list(combinations(target.index, 2)))
        for pair in pairs[:PAIRS].tolist():
            regions = {shape: result.region(pair, shape=shape) for shape in SHAPES}
            rows += [
                {"data": seed, "shape": shape, "covered": region.contains(target)}
                | {"area": region.volume / regions["l2"].volume}
                | {"true": all(int(name[1:]) < 5 for name in pair)}
                for shape, region in regions.items()
            ]
    table = []
    for shape, found in pd.DataFrame(rows).groupby("shape"):
        by_data = found.groupby("data")["covered"].mean()
        table.append(
            {"shape": shape, "data sets": len(by_data), "coverage": by_data.mean()}
            | {"error": by_data.sem(), "on true pairs": found["covered"][found["true"]].mean()}
            | {"median area / l2": found["area"].median()}
        )
    show("95% regions for pairs; Toeplitz design, cross-validated lam", table)


def stein() -> None:
    rows = []
    for seed in range(2000):
        X, y, mean = simulate(100, 200, seed)
        selection = bp.lasso(X, y, lam=0.2, sigma=1)
        choices = {"none": [], "x0, x1": ["x0", "x1"], "selected": None}
        sets = {k: bp.mean_set(selection, "stein", features=v) for k, v in choices.items()}
        rows.append({name: found.contains(mean) for name, found in sets.items()})
    covered = pd.DataFrame(rows)
    table = [{"features": k, "coverage": v.mean(), "error": v.sem()} for k, v in covered.items()]
    show("The 97.5% Stein set", table)


if __name__ == "__main__":
    show_machine()
    stein()
    pairwise()
