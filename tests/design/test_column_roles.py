"""Columns that are not used, and columns that are used twice."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_posi as bp
from bayes_posi.cli.main import main

RNG, N = np.random.default_rng(0), 120
FIRM = np.arange(N) % 24
EFFECT = 2 * RNG.normal(size=24)[FIRM]
X = pd.DataFrame({"age": RNG.normal(size=N), "d": EFFECT + RNG.normal(size=N)}).round(3)
X["size"] = RNG.uniform(1, 3, N).round(2)
Y = (0.5 * X["d"] + X["size"] + EFFECT + RNG.normal(size=N)).round(3).rename("y")
UNUSED = pd.DataFrame(
    {
        "lab": Y.where(Y > 1),
        "empty": np.nan,
        "patient": [f"p{k}" for k in range(N)],
        "seen": "2021-02-01",
        "ratio": np.inf,
        "cost": ["950", "1.234", "120", "2.345"] * 30,
        "site": ["east", "west", None] * 40,
    }
)


@pytest.fixture
def infer(tmp_path, capsys):
    """The JSON, or None after a refusal, and what went to standard error."""

    def run(frame, flags):
        frame.assign(y=Y).to_csv(tmp_path / "t.csv", index=False)
        command = ["infer", str(tmp_path / "t.csv"), "--response", "y", "--format", "json"]
        status = main([*command, *flags.split()])
        out, err = capsys.readouterr()
        return None if status else json.loads(out), err

    return run


def assert_same(found, expected):
    table = pd.DataFrame(found["summary"]).set_index("feature")
    assert list(table.index) == list(expected.summary().index)
    np.testing.assert_allclose(table[["lower", "upper"]], expected.summary()[["lower", "upper"]])


@pytest.mark.parametrize("missing", ["drop", "error"])
@pytest.mark.parametrize("method", [bp.double_selection, bp.double_ml])
def test_columns_outside_the_controls_cost_no_rows_and_are_not_refused(method, missing):
    expected = method(X[["age", "d"]], Y, "d", controls=["age"])
    found = method(X.join(UNUSED), Y, "d", controls=["age"], missing=missing)
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    assert found.notes == expected.notes


def test_positions_and_penalty_weights_still_count_the_unused_columns():
    expected = bp.double_ml(X, Y, "d", controls=["age"], penalty_weights={"age": 0}).summary()
    wide = UNUSED[["lab", "site"]].join(X)
    for weights in ({"age": 0, "site": 2}, [1, 1, 0, 1, 1]):
        found = bp.double_ml(wide, Y, "d", controls=["age"], penalty_weights=weights)
        pd.testing.assert_frame_equal(found.summary(), expected)
    array, y = wide.drop(columns="site").to_numpy(), Y.set_axis(range(5, N + 5))
    found = bp.double_ml(array, y, 2, controls=[1], penalty_weights=[1, 0, 1, 1])
    np.testing.assert_allclose(found.summary(), expected)


@pytest.mark.parametrize("missing", ["drop", "error"])
def test_the_command_ignores_columns_outside_the_controls(infer, missing):
    found, err = infer(X.join(UNUSED), f"--treatment d --controls AGE --missing {missing}")
    assert_same(found, bp.double_selection(X, Y, "d", controls=["age"]))
    assert not any(repr(name) in err for name in UNUSED)


def test_a_control_still_costs_its_own_rows(infer):
    found, _ = infer(X.join(UNUSED), "--treatment d --controls site[west] --missing drop")
    rows = UNUSED["site"].notna()
    assert_same(
        found, bp.double_selection(X.join(UNUSED["site"])[rows], Y[rows], "d", controls="site")
    )
    assert "Did you mean 'age'" in infer(X.join(UNUSED), "--treatment d --controls agee")[1]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--categorical firm", {}),
        ("--categorical firm --unpenalized firm", {"penalty_weights": {"firm": 0}}),
        ("--categorical firm --controls firm age", {"controls": ["firm", "age"]}),
    ],
)
def test_the_clusters_may_also_be_controls(infer, flags, options):
    found, err = infer(X.assign(firm=FIRM), f"--treatment d --cluster firm {flags}")
    frame = X.assign(firm=pd.Categorical(FIRM))
    assert_same(found, bp.double_selection(frame, Y, "d", cluster=FIRM, **options))
    assert "'firm' gives --cluster, and is a feature too" in err


@pytest.mark.parametrize("flags", ["", "--categorical firm --drop firm"])
def test_a_cluster_with_no_second_role_is_no_feature(infer, flags):
    found, _ = infer(X.assign(firm=FIRM), f"--treatment d --cluster firm {flags}")
    assert_same(found, bp.double_selection(X, Y, "d", cluster=FIRM))


def test_a_numbered_cluster_that_is_a_feature_is_said_to_be_a_number(infer):
    found, err = infer(X.assign(firm=FIRM), "--treatment d --cluster firm --controls firm")
    assert_same(
        found, bp.double_selection(X.assign(firm=FIRM), Y, "d", controls="firm", cluster=FIRM)
    )
    assert "used as a number" in err


def test_the_weights_may_also_be_a_feature(infer):
    found, _ = infer(X, "--weights size --unpenalized size --lam 0.1 --method naive")
    fit = bp.lasso(X, Y, lam=0.1, sample_weight=X["size"], penalty_weights={"size": 0})
    assert_same(found, bp.naive(fit))


def test_the_response_cannot_be_a_feature(infer):
    assert "'y' is the outcome" in infer(X, "--unpenalized y")[1]


@pytest.mark.parametrize("value", [np.nan, 7.0])
def test_a_column_with_at_most_one_value_costs_no_rows(value):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.standard_normal(40), "blank": [value, np.nan] * 20})
    y = X["a"] + rng.standard_normal(40)
    selection = bp.lasso(X, y, lam=0.1, missing="drop")
    assert selection.estimate == pytest.approx(np.polyfit(X["a"], y, 1)[:1])
    assert any("at most one value" in note for note in selection.notes)


def test_without_an_intercept_a_column_of_one_value_is_not_filled_in():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.standard_normal(80), "smoker": [1, np.nan] * 40})
    y = X["a"] + 3 * X["smoker"].fillna(0) + 0.1 * rng.standard_normal(80)
    selection = bp.lasso(X, y, lam=0.01, intercept=False, missing="drop")
    assert selection.estimate == pytest.approx([1, 3], abs=0.1)
