"""The coverage of the Stein set, at 100 x 200.

python benchmarks/stein_set.py
"""

import pandas as pd
from common import show, show_machine, simulate

import bayes_posi as bp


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
