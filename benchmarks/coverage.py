"""The coverage and length of `calibrated`, beside the other methods.

python benchmarks/coverage.py [main] [hard] [known_sigma] [others] [default] [regions]

The replications are kept in studies.db, so a run that is stopped resumes.
"""

import sys

import pandas as pd
from common import show_machine, show_study

import bayes_posi as bp

FIXED_LAM = {"identity": 0.22, "toeplitz": 0.22, "exponential_decay": 0.22, "equicorrelated": 0.14}
METHODS = {
    "calibrated": {"regions": ["all:l2", "all:linf"]},
    # The strictest comparison: given the signs, this method's intervals are at their shortest.
    "conservative": {"given": "signs", "draws": 2048},
    "exact, active set": "polyhedral",
    "exact, signs": {"method": "polyhedral", "given": "signs"},
    "naive": "naive",
}
METRICS = ["coverage_true", "coverage_false", "all_l2_coverage", "all_linf_coverage", "power"]
METRICS += ["median_length", "infinite", "selected", "unconverged", "failed"]
RUN = {"store": "studies.db", "progress": sys.stderr.isatty()}


def main() -> None:
    """`calibrated(lasso(X, y))`, with every default."""
    _with_defaults([bp.Scenario(design=d, known_sigma=False, name=d) for d in FIXED_LAM], 1000)


def hard() -> None:
    """The same call, where sigma is hardest to estimate."""
    changes = {
        "40 x 80": {"n": 40, "p": 80, "sparsity": 3, "signal": (-1.5, 1.5)},
        "50 x 500": {"n": 50, "p": 500},
        "20 x 200": {"n": 20, "p": 200},
        "25 x 15": {"n": 25, "p": 15, "sparsity": 3},
        "20 x 5": {"n": 20, "p": 5, "sparsity": 2},
        "15 effects": {"design": "identity", "sparsity": 15},
        "12 effects of 2": {"design": "identity", "sparsity": 12, "signal": 2.0},
        "rho 0.9, skewed noise": {"rho": 0.9, "noise": "skewed"},
        "60 x 100, cvmin": {"n": 60, "p": 100, "lam": "cvmin"},
    }
    _with_defaults([bp.Scenario(name=k, known_sigma=False, **v) for k, v in changes.items()], 200)


def _with_defaults(scenarios: list[bp.Scenario], replications: int) -> None:
    methods = {"calibrated": {"regions": "all:l2"}, "polyhedral": {}, "naive": {}}
    found = bp.study(scenarios, methods=methods, replications=replications, **RUN)
    show_study(found, METRICS)
    rows = found.intervals.query("method == 'calibrated'")
    sizes = rows.groupby(["cell", "replication"])["covered"].transform("size")
    greedy = rows[sizes > 20].groupby(["cell", "true"])
    print("\ncalibrated, on data sets with over 20 features selected")
    print(greedy.agg(sets=("replication", "nunique"), coverage=("covered", "mean")).to_string())


def known_sigma() -> None:
    scenarios = [
        bp.Scenario(design=design, lam=lam, name=f"{design}, {lam}")
        for design, fixed in FIXED_LAM.items()
        for lam in (fixed, "cv1se")
    ]
    show_study(bp.study(scenarios, methods=METHODS, replications=500, **RUN), METRICS)


def others() -> None:
    """Designs that played no part in choosing the method."""
    changes = {
        "rho 0.9": {"rho": 0.9, "lam": 0.15},
        "200 x 30": {"n": 200, "p": 30, "lam": 0.08, "signal": (-0.4, 0.4)},
        "50 x 500": {"n": 50, "p": 500, "lam": 0.38},
        "all at the threshold": {"design": "identity", "signal": 0.22, "lam": 0.22},
        "15 effects": {"design": "equicorrelated", "rho": 0.3, "sparsity": 15, "lam": 0.2},
        "no effects": {"signal": 0, "lam": 0.2},
    }
    scenarios = [bp.Scenario(name=name, **change) for name, change in changes.items()]
    methods = {name: METHODS[name] for name in ("calibrated", "exact, signs", "naive")}
    show_study(bp.study(scenarios, methods=methods, replications=200, **RUN), METRICS)


def default() -> None:
    """`bayes-posi infer` with no flags: cross-validation, sigma estimated, and the active set."""
    found = bp.study(
        design=list(FIXED_LAM), known_sigma=False, methods="randomized", replications=200, **RUN
    )
    show_study(found, METRICS)


def regions() -> None:
    shapes = ["pairs:l2", "pairs:ellipsoid", "pairs:hpd"]
    found = bp.study(methods="randomized", regions=shapes, replications=300, **RUN)
    show_study(found, [f"{shape.replace(':', '_')}_coverage" for shape in shapes] + ["failed"])
    areas = pd.DataFrame({k: v.to_numpy() for k, v in found.regions.groupby("shape")["volume"]})
    print("Median area over the l2 ball's:", areas.div(areas["l2"], axis=0).median().to_dict())


if __name__ == "__main__":
    show_machine()
    parts = {f.__name__: f for f in (main, hard, known_sigma, others, default, regions)}
    for part in sys.argv[1:] or parts:
        parts[part]()
