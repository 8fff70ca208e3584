"""Answers computed outside this project, and real data. Skipped where they are absent."""

import json

import numpy as np
import pytest
from problems import shared

import bayes_posi as bp
from bayes_posi.cli.main import main


@pytest.mark.parametrize(
    "sampler", ["auto", *(pytest.param(name, marks=pytest.mark.slow) for name in ("mh", "nuts"))]
)
@pytest.mark.parametrize("given", ["active_set", "signs"])
def test_reference_intervals_and_radii(given, sampler):
    for case in json.loads(shared("reference/randomized.json").read_text()).values():
        options = {"lam": case["lam"], "sigma": case["sigma"]}
        selection = bp.lasso(case["X"], case["y"], intercept=False, standardize=False, **options)
        assert list(selection.active_set) == case["selected"]
        result = bp.randomized(selection, alpha=case["alpha"], given=given, sampler=sampler)
        table, expected = result.summary(), case[given]
        np.testing.assert_allclose(table["estimate"], case["estimate"], rtol=1e-6)
        length = np.subtract(expected["upper"], expected["lower"])
        for end in ("lower", "upper"):
            assert (np.abs(table[end] - expected[end]) < 0.05 * length).all()
        for shape in ("l2", "linf"):
            radius = result.region(shape=shape).radius
            assert radius == pytest.approx(expected[f"{shape}_radius"], rel=0.05)


@pytest.mark.parametrize(
    ("name", "response"),
    [("prostate.csv", "lpsa"), ("hiv_3tc.csv", "log_3tc"), ("riboflavin.csv.gz", "y")],
)
def test_real_data_converge_on_the_default_path(name, response, capsys):
    path = shared(f"data/{name}")
    assert main(["infer", str(path), "--response", response, "--format", "json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["converged"]
    assert document["settings"]["sampler"] == "auto"
    assert len(document["summary"]) >= 3
    assert all(row["lower"] < row["upper"] for row in document["summary"])
