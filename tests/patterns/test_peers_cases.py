"""The cases of the R packages, against sets that were found by rerunning each algorithm."""

import json

import mpmath
import numpy as np
import pandas as pd
import pytest
from problems import shared

import bayes_posi as bp


def cases(name):
    found = json.loads(shared(f"reference/{name}.json").read_text())
    return {key: case for key, case in found.items() if case.get("tests")}


def assert_row(row, test, sign):
    brute, ends = test["brute_force"], np.sort(sign * row[["lower", "upper"]].to_numpy())
    assert sign * row["estimate"] == pytest.approx(test["statistic"])
    assert row["p_value"] == pytest.approx(brute["p_value_equal_tailed"], rel=1e-4)
    for ours, theirs, tail in zip(ends, brute["interval"], (0.975, 0.025), strict=True):
        if ours != pytest.approx(theirs, abs=1e-4 * np.ptp(brute["interval"])):
            # The rerun stopped 12 standard errors out. Beyond, only the peer knows the set.
            assert not brute["searched"][0] < theirs < brute["searched"][1]
            assert pivot(test, ours) == pytest.approx(tail, rel=1e-4)


def pivot(test, mean):
    ends = [
        [-np.inf if a is None else a, np.inf if b is None else b] for a, b in test["truncation"]
    ]

    def mass(limit):
        cut = np.minimum(ends, limit)
        return sum(
            mpmath.ncdf(b, mean, test["sd"]) - mpmath.ncdf(a, mean, test["sd"]) for a, b in cut
        )

    with mpmath.workdps(400):
        return float(mass(test["statistic"]) / mass(np.inf))


def test_change_points():
    searches = {"L0-fixed": "optimal", "optimal-fixed-K": "optimal"}
    searches |= {"BS-fixed": "binary", "BS-adaptive-M": "binary"}
    for case in (case for case in cases("changepoints").values() if case["type"] in searches):
        options = {key: case.get(key) for key in ("steps", "window", "sigma")}
        options["penalty"] = case.get("penalty") and 2 * case["penalty"]
        selection = bp.change_points(case["y"], search=searches[case["type"]], **options)
        assert selection.active_set.tolist() == case["changepoints"]
        table = bp.polyhedral(selection).summary()
        for test in case["tests"]:
            assert_row(table.loc[f"after point {test['changepoint']}"], test, -1)


def test_clusters():
    methods = {"ward.D": "ward", "average": "average_squared", "single": "single", None: "kmeans"}
    for case in (case for case in cases("clusters").values() if case.get("linkage") in methods):
        noise = {"cov": case["covariance"]} if "covariance" in case else {"sigma": case["sigma"]}
        init = np.array(case["initial_rows"]) - 1 if "initial_rows" in case else None
        method = methods[case.get("linkage")]
        selection = bp.clustering(case["X"], case["K"], method=method, init=init, **noise)
        ours = dict(zip(case["labels"], selection.labels, strict=True))
        assert [ours[label] for label in case["labels"]] == selection.labels.tolist()
        result = bp.polyhedral(selection)
        for test in case["tests"]:
            a, b = (ours[label] for label in test["pair"])
            pair = f"{min(a, b)}-{max(a, b)}"
            if "feature" in test:
                assert_row(
                    result.summary().loc[f"{pair}:x{test['feature'] - 1}"], test, np.sign(b - a)
                )
            else:
                expected = test["statistic"] / test["sd"], test["brute_force"]["p_value"]
                assert result.group_test(pair) == pytest.approx(expected, rel=1e-4)


def test_trees():
    for case in cases("trees").values():
        options = {"max_depth": case["max_depth"], "min_samples_leaf": case["minbucket"]}
        options |= {"ccp_alpha": case["penalty"] / len(case["y"]), "sigma": case["sigma"]}
        table = bp.polyhedral(bp.regression_tree(case["X"], case["y"], **options)).summary()
        for test in case["tests"]:
            kind = table[table.index.str.startswith("split" if test["type"] == "sib" else "leaf")]
            same = kind[np.isclose(kind["estimate"].abs(), abs(test["statistic"]), rtol=1e-9)]
            if test["type"] == "sib" or test["node"] in case["leaf_of_row"]:
                assert_row(same.iloc[0], test, np.sign(same["estimate"].item() * test["statistic"]))


def test_the_nile_changes_after_1898():
    flow = pd.read_csv(shared("data/nile.csv"), index_col=0)["flow"]
    table = bp.polyhedral(bp.change_points(flow)).summary()
    assert list(table.index) == ["after 1898"]
    assert table["p_value"].item() < 0.001
