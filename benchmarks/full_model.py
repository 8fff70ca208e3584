"""The methods for the full model: their coverage, and `debiased` beside hidimstat.

pip install '.[benchmarks]'
python benchmarks/full_model.py coverage
python benchmarks/full_model.py agreement
python benchmarks/full_model.py speed FILE RESPONSE
"""

import resource
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import median_seconds, seconds, show, show_machine, show_study, simulate
from sklearn.linear_model import Lasso, LassoCV

import bayes_posi as bp
from bayes_posi._support.threads import usable_cores


def coverage() -> None:
    methods = {
        "debiased": {"draws": 2},
        "debiased, robust": {"method": "debiased", "robust": True, "draws": 2},
        "debiased, simultaneous": {"method": "debiased", "simultaneous": True},
        "ridge_projection": {},
        "multi_split": {},
        "one split": {"method": "multi_split", "splits": 1},
        "lasso_bootstrap": {"draws": 500, "regions": "all:l2"},
    }
    found = bp.study(
        design=["toeplitz", "equicorrelated"],
        known_sigma=False,
        methods=methods,
        store="studies.db",
        progress=sys.stderr.isatty(),
    )
    metrics = ["coverage_true", "coverage_false", "familywise_error", "power", "median_length"]
    show_study(found, [*metrics, "infinite", "all_l2_coverage", "failed"])


def standardized(X: np.ndarray) -> np.ndarray:
    """hidimstat centres the columns, but does not scale them."""
    return (X - X.mean(axis=0)) / X.std(axis=0)


def peer(X: np.ndarray, y: np.ndarray, lam: float, node_lam: float, **options: float) -> object:
    from hidimstat import DesparsifiedLasso

    lassos = {"estimator": LassoCV(alphas=[lam], **options), "model_x": Lasso(node_lam, **options)}
    fit = DesparsifiedLasso(**lassos, n_jobs=usable_cores()).fit(X, y)
    fit.importance()
    return fit


def gaps(X: np.ndarray, y: np.ndarray, lam: float, node_lam: float, theirs: object) -> dict:
    """With hidimstat's sigma, since the two estimate it differently."""
    ours = bp.debiased(X, y, lam=lam, node_lam=node_lam, sigma=theirs.sigma_hat_).summary()
    found = np.transpose(
        [theirs.importances_, theirs.confidence_bound_min_, theirs.confidence_bound_max_]
    )
    shifts = (
        (ours[["estimate", "lower", "upper"]] - found).abs().div(ours["standard_error"], axis=0)
    )
    own_sigma = bp.debiased(X, y, features="x0", lam=lam).settings["sigma"]
    return {
        "largest gap / se": shifts.max(axis=None),
        "their sigma": theirs.sigma_hat_,
        "ours": own_sigma,
    }


def agreement() -> None:
    X, y, _ = simulate(100, 200, 0)
    problem = standardized(X), y, 0.15, 0.1
    show(
        "100 x 200, the same penalties", [gaps(*problem, peer(*problem, tol=1e-12, max_iter=10**5))]
    )


def speed(path: str, response: str) -> None:
    frame = pd.read_csv(path)
    X, y = standardized(frame.drop(columns=response).to_numpy()), frame[response].to_numpy()
    tuning = {"lam": 0.1, "node_lam": 0.1}
    jobs = {
        "default": partial(bp.debiased, X, y),
        "same tuning": partial(bp.debiased, X, y, **tuning),
    }
    times = median_seconds(jobs, repeats=3)
    peak, theirs = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, []
    times["hidimstat"] = seconds(lambda: theirs.append(peer(X, y, **tuning)))
    ratio = {"ratio": times["hidimstat"] / times["same tuning"], "our peak GB": peak}
    show(
        f"Seconds for all {X.shape[1]} features",
        [times | ratio | gaps(X, y, *tuning.values(), theirs[0])],
    )


if __name__ == "__main__":
    parts = {"coverage": coverage, "agreement": agreement, "speed": speed}
    if not sys.argv[1:] or sys.argv[1] not in parts:
        sys.exit(__doc__)
    warnings.filterwarnings("ignore", module="sklearn")
    show_machine()
    parts[sys.argv[1]](*sys.argv[2:])
