"""A hunt for the selections after which `calibrated` covers least.

python benchmarks/winners_curse.py [SELECTIONS] [PART ...]

The parts are rare, lasso, selectors and tuned. Effects and penalties are in standard errors: an
effect z is the coefficient z / sqrt(n), and a cut c the penalty c / sqrt(n). Each row counts only
the data sets on which something was selected, as a user would.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import show_machine

import bayes_posi as bp
from bayes_posi.studies.figures import pooled_mean

ROWS = 200


class Case(NamedTuple):
    """`select` is by default the lasso at `cut`. Below that cut it must select nothing."""

    effects: list[float]
    cut: float
    rho: float = 0.0
    columns: int = 300
    select: Callable[..., bp.Selection] | None = None
    given: str = "signs"
    rows: int = ROWS
    block: int | None = None  # if only so many of the first features are correlated


def at(cut: float) -> float:
    return cut / np.sqrt(ROWS)


def tuned(X: np.ndarray, y: np.ndarray, sigma: float, lam: str) -> bp.Selection:
    return bp.lasso(X, y, lam=lam)


def joined(X: np.ndarray, y: np.ndarray, sigma: float) -> bp.Selection:
    """A rule of the user's own: the feature with the largest score, if that passes 3.5."""
    scores = (X - X.mean(axis=0)).T / (X.std(axis=0)[:, None] * np.sqrt(ROWS))
    best = np.abs(scores @ y).argmax()
    winner, rest = np.sign(scores[best] @ y) * scores[best], np.delete(scores, best, 0)
    normals = np.vstack([rest - winner, -rest - winner, -winner])
    return bp.select(
        X, y, bp.Polyhedron(normals, np.r_[[0] * 2 * len(rest), -3.5]), [best], sigma=1
    )


CVMIN, CV1SE = (partial(tuned, lam=rule) for rule in ("cvmin", "cv1se"))
PARTS = {
    "rare": {
        "no effects, cut 3.5": Case([], 3.5),
        "no effects, cut 3.9": Case([], 3.9),
        "10 at 1.5, cut 3.5": Case([1.5] * 10, 3.5),
        "10 at 2, cut 3.9": Case([2] * 10, 3.9),
    },
    "lasso": {
        "no effects, cut 4.6": Case([], 4.6),
        "no effects, cut 3, 10 features": Case([], 3, columns=10),
        "no effects, cut 3.9, active set": Case([], 3.9, given="active_set"),
        "no effects, cut 3.3, rho .7": Case([], 3.3, 0.7),
        "1 at 3, cut 6": Case([3], 6),
        "1 at 5, cut 8": Case([5], 8),
        "1 at 2.5, cut 4.5": Case([2.5], 4.5),
        "1 at 1, cut 2, 1 feature": Case([1], 2, columns=1),
        "1 at 0.5, cut 1, 3 features": Case([0.5], 1, columns=3),
        "10 at 5, cut 7.5": Case([5] * 10, 7.5),
        "10 at 4, cut 5": Case([4] * 10, 5),
        "40 at 3, cut 4": Case([3, -3] * 20, 4),
        "60 at 1, cut 2.5": Case([1, -1] * 30, 2.5),
        "1 at 10 and 10 at 2, cut 4": Case([10] + [2] * 10, 4),
        "opposed pair at 6, rho .8, cut 2.5": Case([6, -6], 2.5, 0.8, block=2),
        "opposed pair at 12, rho .9, cut 2.5": Case([12, -12], 2.5, 0.9, block=2, columns=20),
        "allied pair at 1.5, rho .9, cut 5": Case([1.5, 1.5], 5, 0.9, block=2),
        "10 mixed at 3, rho .5, cut 3.5": Case([3, -3] * 5, 3.5, 0.5),
        "10 allied at 1, rho .7, cut 4": Case([1] * 10, 4, 0.7),
        "3 allied at 5, rho .9, cut 1": Case([5] * 3, 1, 0.9, columns=100),
    },
    "selectors": {
        f"{name}, {truth}": Case(effects, cut, columns=60, select=select)
        for truth, effects in (("no effects", []), ("20 at 4", [4] * 20))
        for name, cut, select in (
            ("stepwise", 0, partial(bp.stepwise, steps=2)),
            ("lar", 0, partial(bp.lar, steps=2)),
            ("marginal_screening", 0, partial(bp.marginal_screening, k=1)),
            ("own event", 3.5, joined),
            ("elastic_net", 3.7, partial(bp.elastic_net, lam=at(7.4))),
            ("thresholded_lasso", 3.3, partial(bp.thresholded_lasso, lam=at(2), threshold=at(1.7))),
            ("sqrt_lasso", 3.2, partial(bp.sqrt_lasso, lam=3.7)),
        )
    },
    "tuned": {
        "cvmin, no effects": Case([], 0, columns=10, rows=60, select=CVMIN),
        "cvmin, no effects, 60 x 100": Case([], 0, columns=100, rows=60, select=CVMIN),
        # The cut spares most of the cross-validations that would select nothing.
        "cv1se, no effects, a z over 2.3": Case([], 2.3, columns=10, rows=60, select=CV1SE),
        "cv1se, no effects, 30 x 60, a z over 2.6": Case(
            [], 2.6, columns=60, rows=30, select=CV1SE
        ),
        "cv1se, 3 at 2": Case([2] * 3, 0, columns=10, rows=60, select=CV1SE),
    },
}


def selections(case: Case, rng: np.random.Generator) -> Iterator[tuple[bp.Selection, np.ndarray]]:
    """With the true targets. One product rules out most responses, and X is renewed for each."""
    select = case.select or partial(bp.lasso, lam=at(case.cut))
    while True:
        X, shared = (
            rng.standard_normal((case.rows, case.columns)),
            rng.standard_normal((case.rows, 1)),
        )
        X[:, : case.block] = np.sqrt(1 - case.rho) * X[:, : case.block] + np.sqrt(case.rho) * shared
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        mean = X[:, : len(case.effects)] @ np.array(case.effects) / np.sqrt(case.rows)
        for _ in range(200):
            responses = mean + rng.standard_normal((20, case.rows))
            hopeful = responses[np.abs(responses @ X).max(axis=1) > np.sqrt(case.rows) * case.cut]
            fits = (select(X, y, sigma=1.0) for y in hopeful)
            if selection := next((fit for fit in fits if fit.selected), None):
                yield selection, np.linalg.lstsq(X[:, selection.active_set], mean)[0]
                break


def measure(case: Case, count: int, rng: np.random.Generator) -> dict[str, str]:
    rows, joint = [], []
    for k, (selection, truth) in enumerate(islice(selections(case, rng), count)):
        result = bp.calibrated(selection, given=case.given, seed=k, plugins=512)
        table, naive = result.summary(), bp.naive(selection).summary()
        covered, plain = ((t["lower"] <= truth) & (truth <= t["upper"]) for t in (table, naive))
        lengths = (table["upper"] - table["lower"]) / (naive["upper"] - naive["lower"])
        true = selection.active_set < len(case.effects)
        rows += [(k, *row) for row in zip(true, covered, plain, lengths, strict=True)]
        joint.append([result.region(shape=shape).contains(truth) for shape in ("l2", "ellipsoid")])
    found = pd.DataFrame(rows, columns=["set", "true", "covered", "naive", "length"])
    figures = {}
    for name, part in (
        ("all", found),
        ("true", found[found["true"]]),
        ("false", found[~found["true"]]),
    ):
        value, se, sets = pooled_mean(part["covered"], part["set"]) if len(part) else (0, 0, 0)
        figures[name] = f"{value:.3f} ({se:.3f})" if sets >= count / 4 else "-"
    figures |= dict(zip(("l2", "ellipsoid"), (f"{v:.3f}" for v in np.mean(joint, 0)), strict=True))
    return figures | {
        "naive": f"{found['naive'].mean():.2f}",
        "length": f"{found['length'].median():.2f}",
    }


if __name__ == "__main__":
    show_machine()
    warnings.simplefilter("ignore", bp.ConvergenceWarning)
    counts = [int(word) for word in sys.argv[1:] if word.isdigit()]
    for part in [word for word in sys.argv[1:] if not word.isdigit()] or PARTS:
        for name, case in PARTS[part].items():
            figures = measure(
                case, counts[0] if counts else 400, np.random.default_rng([*name.encode()])
            )
            print(
                f"{name:38}", *(f"{key} {value:13}" for key, value in figures.items()), flush=True
            )
