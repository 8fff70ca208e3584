"""Change points, clusters, trees and networks: level, power, coverage and speed.

python benchmarks/patterns.py level | power | groups | edges [--sets N] [--jobs N] [WORD ...]
python benchmarks/patterns.py speed | large
"""

import argparse
import resource
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import median_seconds, seconds, show, show_machine
from joblib import Parallel, delayed
from scipy import stats
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.tree import DecisionTreeRegressor

import bayes_posi as bp
from bayes_posi.patterns.precision import Graph

Rng = np.random.Generator
SCALES = np.array([1.0, 2, 0.5, 1, 3])
COV = 0.6 ** np.abs(np.subtract.outer(range(5), range(5))) * np.outer(SCALES, SCALES)


def series(rng: Rng, effect: float, known: bool, n: int = 100, **options: Any) -> bp.Selection:
    """With sigma known, the penalty is low enough that noise always has changes."""
    shape = (
        np.maximum(np.arange(n) - n / 2, 0) * 8 / n
        if options.get("degree")
        else np.arange(n) >= n / 2
    )
    rule = {"sigma": 1, "steps": 2} if known else {}
    return bp.change_points(effect * 1.5 * shape + rng.standard_normal(n), **rule, **options)


def points(rng: Rng, effect: float, known: bool, n: int = 100, **options: Any) -> bp.Selection:
    X = rng.multivariate_normal(np.zeros(5), COV, n)
    X += effect * np.array([0 * SCALES, 8 * np.eye(5)[0], 12 * np.eye(5)[3]])[np.arange(n) % 3]
    return bp.clustering(X, 3, cov=COV if known else None, **options)


def tree(rng: Rng, effect: float, known: bool, n: int = 100, **options: Any) -> bp.Selection:
    X = rng.standard_normal((n, 5))
    y = effect * 1.5 * (X[:, 0] > 0) + rng.standard_normal(n)
    return bp.regression_tree(X, y, sigma=1 if known else None, **options)


DESIGNS: dict[str, Callable[..., bp.Selection]] = {
    "changes": series,
    "changes, 30 points": partial(series, n=30),
    "changes, no window": partial(series, window=None),
    "changes, binary": partial(series, search="binary"),
    "changes, fused": partial(series, search="fused"),
    "changes, slopes": partial(series, degree=1, n=30),
    "changes, holdback": partial(series, holdback=0.2),
    **{
        f"clusters, {m}": partial(points, method=m) for m in ("ward", "average", "single", "kmeans")
    },
    "clusters, 20 rows": partial(points, n=20),
    "clusters, holdback": partial(points, holdback=0.2),
    "tree": tree,
    "tree, 30 rows": partial(tree, n=30),
    "tree, holdback": partial(tree, holdback=0.2, max_depth=2),
}


def tests(name: str, effect: float, known: bool, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([seed, *name.encode()])
    select = partial(DESIGNS[name], rng, effect, known, seed=seed * ("holdback" in name))
    while not (selection := select()).selected and not effect:
        pass  # the level is among the data sets in which something is found
    result = (bp.carved if "holdback" in name else bp.polyhedral)(selection)
    table = result.summary().assign(naive=bp.naive(selection).summary()["p_value"])
    table = table.drop(selection.settings.get("means", []))
    rows = [("rows", *pair) for pair in table[["p_value", "naive"]].to_numpy()]
    for pair, test in result.settings.get("group_tests", {}).items():
        usual = stats.chi.sf(test["statistic"], 5) if "holdback" not in name else np.nan
        rows.append(("pairs", result.group_test(pair).p_value, usual))
    return [{"kind": kind, "p": p, "naive": naive, "seed": seed} for kind, p, naive in rows]


def split_group(seed: int, apart: float, n: int, along: int) -> list[dict[str, Any]]:
    """Two real groups, cut into three clusters. A pair within one group has no difference."""
    rng = np.random.default_rng([seed, n])
    gap = SCALES * (np.arange(5) < along)
    mean = np.outer(np.arange(n) < n / 3, apart * gap / np.sqrt(gap @ np.linalg.solve(COV, gap)))
    selection = bp.clustering(mean + rng.multivariate_normal(np.zeros(5), COV, n), 3)
    result, rows = bp.polyhedral(selection), []
    for pair, names in selection.settings["groups"].items():
        first, second = (mean[selection.labels == int(k)].mean(axis=0) for k in pair.split("-"))
        table, gap = result.summary().loc[names], first - second
        covered = ((table["lower"] <= gap) & (gap <= table["upper"])).mean()
        rows.append(
            {"real": gap.any(), "< .05": result.group_test(pair).p_value < 0.05, "covered": covered}
        )
    return rows


def groups(sets: int, jobs: int) -> None:
    for apart, n, along in (
        (3, 90, 5),
        (4, 90, 5),
        (6, 90, 5),
        (6, 90, 1),
        (12, 90, 1),
        (12, 30, 1),
    ):
        found = run(partial(split_group, apart=apart, n=n, along=along), sets, jobs).groupby("real")
        table = found.mean().assign(pairs=found.size()).reset_index()
        show(f"Two groups {apart} apart in {along} feature(s), {n} rows", table.to_dict("records"))


def run(job: Callable[[int], list], sets: int, jobs: int) -> pd.DataFrame:
    return pd.DataFrame(
        [row for rows in Parallel(jobs)(map(delayed(job), range(sets))) for row in rows]
    )


def level(name: str, sets: int, jobs: int) -> Iterator[dict[str, Any]]:
    for known in (True, False):
        for kind, part in run(partial(tests, name, 0.0, known), sets, jobs).groupby("kind"):
            one_each = part.groupby("seed")["p"].sample(1, random_state=0)
            yield {
                "known": known,
                "kind": kind,
                "tests": len(part),
                "< .05": (part["p"] < 0.05).mean(),
                "< .01": (part["p"] < 0.01).mean(),
                "naive": (part["naive"] < 0.05).mean(),
                "p of uniform": stats.kstest(one_each, "uniform").pvalue,
            }


def power(name: str, sets: int, jobs: int) -> Iterator[dict[str, Any]]:
    """The share of the data sets with a p-value below .05; for a tree, at its first split."""
    for kind, part in run(partial(tests, name, 1.0, False), sets, jobs).groupby("kind"):
        by_set = part.groupby("seed")["p"]
        found = by_set.first() if "tree" in name else by_set.min()
        yield {"kind": kind, "power": (found < 0.05).sum() / sets, "all": (part["p"] < 0.05).mean()}


NETWORKS: dict[str, dict[str, Any]] = {
    "200 x 10": {},
    "200 x 10, weak": {"size": 0.15},
    "200 x 10, edges of 0.2": {"size": 0.2},
    "200 x 10, edges of 0.2, holdback": {"size": 0.2, "holdback": 0.2},
    "200 x 10, edges of 0.25": {"size": 0.25},
    "60 x 10": {"n": 60},
    "60 x 10, strong": {"n": 60, "size": 0.51},
    "100 x 30": {"n": 100, "p": 30},
    "200 x 10, cvmin": {"lam": "cvmin"},
    "200 x 10, robust": {"errors": "robust"},
    "200 x 10, t on 6, robust": {"tails": 6, "errors": "robust"},
    "200 x 10, t on 6": {"tails": 6},
    "200 x 10, holdback": {"holdback": 0.2},
    "200 x 10, no edges, lam = 0.1": {"size": 0.0, "lam": 0.1},
}


def edges_of(
    seed: int, n: int = 200, p: int = 10, size: float = 0.4, tails: float = np.inf, **options: Any
) -> list[dict[str, Any]]:
    """A chain. The truth is the population's own fit on the selected graph."""
    precision, upper = np.eye(p) - size * (np.eye(p, k=1) + np.eye(p, k=-1)), np.triu_indices(p, 1)
    X = stats.multivariate_t(None, np.linalg.inv(precision), df=tails).rvs(
        n, np.random.default_rng([seed, n, p])
    )
    selection, chosen = bp.graphical_lasso(X, **options, seed=seed), np.zeros((p, p))
    chosen[upper] = selection.coef
    fit = Graph.of(chosen).fit(np.linalg.inv(precision), np.eye(p))
    truth = (-fit / np.sqrt(np.outer(np.diag(fit), np.diag(fit))))[upper][selection.active_set]
    real, rows = precision[upper][selection.active_set] != 0, []
    for method in (bp.carved if "holdback" in options else bp.polyhedral, bp.naive):
        table = method(selection).summary()
        hits = (table["lower"] <= truth) & (truth <= table["upper"])
        kind = {"method": method.__name__, "seed": seed}
        rows += [
            kind | {"real": r, "hit": h, "found": p < 0.05}
            for r, h, p in zip(real, hits, table["p_value"], strict=True)
        ]
    return rows


def edges(name: str, sets: int, jobs: int) -> Iterator[dict[str, Any]]:
    found = run(partial(edges_of, **NETWORKS[name]), sets, jobs)
    for (method, real), part in found.groupby(["method", "real"]):
        error = np.linalg.norm(
            (part["hit"] - part["hit"].mean()).groupby(part["seed"]).sum()
        ) / len(part)
        row = {"method": method, "real": real, "edges": len(part), "covered": part["hit"].mean()}
        yield row | {"se": error, "< .05": part["found"].mean()}


def problems(n_series: int, changes: int, n: int) -> dict[str, tuple[Callable, Callable]]:
    """Each selection, beside the plain fit of ruptures or scikit-learn."""
    import ruptures

    rng = np.random.default_rng(0)
    y = 1.5 * (np.arange(n_series) * (changes + 1) // n_series % 2) + rng.standard_normal(n_series)
    X, exact = rng.standard_normal((n, 10)), {"min_size": 1, "jump": 1}
    mean = (X[:, 0] > 0) * (1.0 + (X[:, 1] > 0))
    response, penalty = mean + rng.standard_normal(n), 2 * np.log(n_series)
    blobs = X + 3.5 * np.eye(10)[np.arange(n) % 3]
    found = {
        "optimal": (
            partial(bp.change_points, y),
            lambda: ruptures.KernelCPD("linear", min_size=1).fit(y).predict(pen=penalty),
        ),
        "binary": (
            partial(bp.change_points, y, search="binary", steps=changes),
            lambda: ruptures.Binseg("l2", **exact).fit(y).predict(changes),
        ),
        "tree": (
            partial(bp.regression_tree, X, response),
            lambda: DecisionTreeRegressor(max_depth=3).fit(X, response),
        ),
    }
    for method in ("ward", "average", "single", "kmeans"):
        fit = KMeans(3) if method == "kmeans" else AgglomerativeClustering(3, linkage=method)
        found[method] = partial(bp.clustering, blobs, 3, method=method), partial(fit.fit, blobs)
    return found


def speed() -> None:
    rows = []
    for name, (ours, theirs) in problems(2000, 10, 500).items():
        times = median_seconds({"ours": lambda f=ours: bp.polyhedral(f()), "fit alone": theirs}, 3)
        rows.append({"name": name, **times, "ratio": times["ours"] / times["fit alone"]})
    show("2,000 points with 10 changes, and 500 x 10, in seconds", rows)


def large() -> None:
    for name, (ours, _) in problems(100_000, 100, 5000).items():
        row = {"seconds": seconds(lambda f=ours: bp.polyhedral(f()))}
        show(
            name,
            [row | {"peak GB so far": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}],
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["level", "power", "groups", "edges", "speed", "large"])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--sets", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_intermixed_args()
    show_machine()
    if given.part in ("speed", "large"):
        {"speed": speed, "large": large}[given.part]()
    elif given.part == "groups":
        groups(given.sets, given.jobs)
    else:
        study = {"level": level, "power": power, "edges": edges}[given.part]
        for name in NETWORKS if study is edges else DESIGNS:
            if any(word in name for word in given.words or [""]):
                show(name, list(study(name, given.sets, given.jobs)))
