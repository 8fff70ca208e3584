"""Answers computed outside this project, and real data. Skipped where they are absent."""

import json

import numpy as np
import pandas as pd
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


def real_data(case):
    frame = pd.read_csv(shared(f"data/{case['data']}"))
    return frame.drop(columns=case["response"]), frame[case["response"]]


def test_exact_intervals_and_p_values():
    for case in json.loads(shared("reference/polyhedral.json").read_text()).values():
        selection = bp.lasso(*real_data(case), lam=case["lam"], sigma=case["sigma"])
        assert selection.selected == case["selected"]
        for given in case.keys() & {"signs", "active_set", "inclusion"}:
            table = bp.polyhedral(selection, alpha=case["alpha"], given=given).summary()
            for column in ("estimate", "lower", "upper"):
                np.testing.assert_allclose(table[column], case[given][column], rtol=1e-5)
            np.testing.assert_allclose(table["p_value"], case[given]["p_value"], rtol=1e-5)


def test_prostate_constants_and_high_value_targets():
    case = json.loads(shared("reference/paths_and_posi.json").read_text())["prostate"]
    selection, expected = (
        bp.lasso(*real_data(case), lam=3.14 / 97, sigma=0.7),
        case["posi_known_sigma"],
    )
    for kind in ("posi", "scheffe"):
        for level, constant in zip(expected["level"], expected[kind], strict=True):
            found = bp.simultaneous(selection, kind=kind, alpha=1 - level).settings["constant"]
            assert found == pytest.approx(constant, abs=0.03)
    stable, signs = (
        bp.stable(selection, alpha=0.1),
        bp.polyhedral(selection, alpha=0.1, given="signs"),
    )
    assert len(selection.selected) == 7
    assert stable.settings["high_value"] == ["lcavol", "lweight", "svi"]
    lengths = bp.compare(stable, signs).summary()["length"].unstack()
    assert (lengths["stable"] < lengths["polyhedral"]).all()


@pytest.mark.parametrize("selector", ["stepwise", "lar"])
def test_forward_paths_and_their_p_values(selector):
    case = json.loads(shared("reference/paths_and_posi.json").read_text())["prostate"]
    table = bp.step_tests(getattr(bp, selector)(*real_data(case), steps=8, sigma=case["sigma"]))
    assert list(table.index) == case[selector].pop("order")
    for column, expected in case[selector].items():
        np.testing.assert_allclose(table[column], expected, atol=1e-7)


def test_the_prostate_data_as_found_in_the_wild_give_the_clean_result(capsys):
    outputs = []
    for name, extra in [
        ("prostate.csv", ""),
        ("prostate_whitespace.txt", "--drop row_names train"),
    ]:
        flags = f"--response lpsa --method polyhedral --format csv {extra}".split()
        assert main(["infer", str(shared(f"data/{name}")), *flags]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1]
    assert "lcavol" in outputs[0]
