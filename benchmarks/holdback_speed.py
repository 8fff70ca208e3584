"""The speed of `carved`, beside cross-validation and lassoinf. Times are the process's CPU time."""

import time
from collections.abc import Callable, Mapping

import numpy as np
from common import show, show_machine, simulate
from lassoinf import LassoInference
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

import bayes_posi as bp
from bayes_posi._support.global_state import ignoring

HOLDBACK = 0.2


def cpu_seconds(jobs: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Medians. The jobs take turns, so a slow spell hits them all."""
    times = np.zeros((repeats, len(jobs)))
    for row in times:
        for k, job in enumerate(jobs.values()):
            start = time.process_time()
            job()
            row[k] = time.process_time() - start
    return dict(zip(jobs, np.median(times, axis=0).tolist(), strict=True))


def problem(size: int, n: int, p: int, seed: int) -> tuple[np.ndarray, np.ndarray, bp.Selection]:
    X, y, _ = simulate(n, p, seed)
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()
    lams = np.geomspace(0.3, 0.02, 60)
    fits = (bp.lasso(X, y, lam=lam, sigma=1, holdback=HOLDBACK, seed=seed) for lam in lams)
    return X, y, next(fit for fit in fits if len(fit.selected) >= size)


def lassoinf_ends(X: np.ndarray, y: np.ndarray, selection: bp.Selection) -> np.ndarray:
    """It is given the same fit, to the same noisy response."""
    gram, (n, p) = X.T @ X, X.shape
    found = LassoInference(
        beta_hat=selection.coef,
        G_hat=gram @ selection.coef - selection.noisy_response @ X,
        Q_hat=gram,
        D=np.full(p, n * selection.lam),
        L=np.full(p, -np.inf),
        U=np.full(p, np.inf),
        Z_full=y @ X,
        Sigma=gram,
        scalar_noise=HOLDBACK / (1 - HOLDBACK),
    ).summary_
    np.testing.assert_allclose(found["beta_hat"], selection.estimate)
    return found[["lower_conf", "upper_conf"]].to_numpy()


def beside_peers(seed: int) -> dict[str, object]:
    X, y, selection = problem(15, 100, 200, seed)
    jobs = {
        "carved": lambda: bp.carved(selection),
        "LassoCV": lambda: LassoCV(cv=10).fit(X, y),
        "lassoinf": lambda: lassoinf_ends(X, y, selection),
    }
    with ignoring(ConvergenceWarning):
        times = cpu_seconds(jobs, 3)
    naive, ours = (
        m(selection).summary().eval("upper - lower").to_numpy() for m in (bp.naive, bp.carved)
    )
    theirs = np.diff(lassoinf_ends(X, y, selection))[:, 0]
    return {
        "selected": len(naive),
        **times,
        "carved / LassoCV": times["carved"] / times["LassoCV"],
        "lassoinf / carved": times["lassoinf"] / times["carved"],
        "our length / naive": np.median(ours / naive),
        "theirs": np.median(theirs / naive),
    }


def large(size: int) -> dict[str, object]:
    selection = problem(size, 500, 1000, 0)[2]
    jobs = {
        "carved": lambda: bp.carved(selection),
        "with an ellipsoid": lambda: bp.carved(selection).region(shape="ellipsoid"),
    }
    return {"selected": len(selection.selected), **cpu_seconds(jobs, 1)}


if __name__ == "__main__":
    show_machine()
    show("100 x 200", [beside_peers(seed) for seed in range(6)])
    show("500 x 1000", [large(100)])
