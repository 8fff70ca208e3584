"""Columns that others determine: leaving them out, and advice that can be followed."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from problems import simulate

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.design.design import make_design
from bayes_posi.solvers.plain_lasso import reduce_to_plain
from bayes_posi.tuning.noise_level import residual_sigma

X, y = simulate(60, 5, seed=2, signal=2)
CLEAN = pd.DataFrame(X, columns=list("abcde"))
TANGLED = CLEAN.assign(total=CLEAN["a"] + CLEAN["b"], again=CLEAN["a"])
TANGLED.insert(1, "copy", 3 - 2 * CLEAN["a"])
NESTED = pd.DataFrame({"t": X[:, 0], "town": [*"ABCD"] * 15, "region": [*"nnss"] * 15, "y": y})

CALLS = {
    "lasso": lambda X, **k: bp.polyhedral(bp.lasso(X, y, **k)),
    "weights": lambda X, **k: bp.naive(bp.lasso(X, y, penalty_weights={"e": 0}, **k)),
    "logistic": lambda X, **k: bp.naive(bp.lasso(X, y > 0, family="logistic", lam=0.1, **k)),
    "sqrt_lasso": lambda X, **k: bp.truncated_t(bp.sqrt_lasso(X, y, lam=1.5, **k)),
    "stepwise": lambda X, **k: bp.naive(bp.stepwise(X, y, steps=2, **k)),
    "screening": lambda X, **k: bp.naive(bp.marginal_screening(X, y, k=4, **k)),
    "debiased": partial(bp.debiased, y=y),
    "ridge_projection": partial(bp.ridge_projection, y=y),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_dropping_gives_the_result_without_those_columns(call):
    found = call(TANGLED, collinear="drop")
    pd.testing.assert_frame_equal(found.summary(), call(CLEAN).summary())
    assert "'copy' (by 'a'), 'total' (by 'a', 'b'), 'again' (by 'a')" in " ".join(found.notes)


def test_penalty_weights_are_for_the_columns_that_were_given():
    fit = partial(bp.lasso, y=y, lam=0.2, collinear="drop")
    found = fit(TANGLED, penalty_weights=[1, 9, 2, 3, 0, 5, 9, 9])
    np.testing.assert_allclose(found.coef, fit(CLEAN, penalty_weights=[1, 2, 3, 0, 5]).coef)
    with pytest.raises(bp.InputError, match="'copy' is unpenalized, but was left out"):
        fit(TANGLED, penalty_weights={"copy": 0})


def test_rare_flags_that_tie_the_lasso_go_in_one_round():
    flags = (np.random.default_rng(0).random((30, 60)) < 0.4).astype(float)
    flags[:, :5] = 0
    for j, rows in enumerate([(0, 1), (2, 3), (0, 2), (1, 3), (0, 1)]):
        flags[rows, j] = 1
    fit = partial(bp.lasso, flags, 9 * (np.arange(30) < 4) + y[:30] / 9, lam=0.3, sigma=1)
    with pytest.raises(bp.InputError, match=r"no single solution.*--collinear drop"):
        fit()
    assert {f"x{j}" for j in range(60)} - set(fit(collinear="drop").feature_names) == {"x3", "x4"}


def test_a_feature_is_identified_beside_nested_categories():
    fit = partial(bp.debiased, NESTED.drop(columns="y"), y, node_lam=0)
    by_hand = np.linalg.lstsq(np.c_[X[:, 0], pd.get_dummies(NESTED["town"])], y)[0][0]
    assert fit(features="t").summary()["estimate"].item() == pytest.approx(by_hand)
    with pytest.raises(bp.InputError, match="does not determine"):
        fit(features=["t", "town"])
    with pytest.raises(bp.InputError, match="no coefficient of its own"):
        fit(features="region", collinear="drop")


@pytest.mark.parametrize("order", [["town", "region"], ["region", "town"]])
def test_the_advice_can_be_followed_as_written(tmp_path, capsys, order):
    NESTED[["t", *order, "y"]].to_csv(tmp_path / "t.csv", index=False)
    command = ["infer", str(tmp_path / "t.csv"), "--response", "y", "--method", "debiased"]
    assert main(command) == 2
    level = re.search("such as '(.*?)'", capsys.readouterr().err).group(1)
    tables = []
    for flags in (["--drop", level], ["--collinear", "drop"]):
        assert main([*command, "--format", "csv", *flags]) == 0
        tables.append(capsys.readouterr().out)
    assert tables[0] == tables[1]


def test_f_test_takes_a_categorys_name():
    selection = bp.sqrt_lasso(CLEAN.assign(town=NESTED["town"]), y, penalty_weights={"town": 9})
    test = partial(bp.f_test, selection, draws=19, steps=5)
    assert test("town") == test(["town[B]", "town[C]", "town[D]"])


def test_too_few_rows_are_called_that():
    wide = simulate(4, 200)[0]
    problem = reduce_to_plain(make_design(wide, y[:4], True, True), np.ones(200))
    with pytest.raises(bp.InputError, match=r"too few rows.* 3 feature.* to 4 rows"):
        residual_sigma(problem, problem.y, 3)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_column_that_is_left_out_costs_no_rows(call):
    holed = TANGLED.copy()
    holed.loc[:19, "copy"] = holed.loc[15:29, "total"] = holed.loc[59, "c"] = np.nan
    found = call(holed, collinear="drop", missing="drop")
    assert any(note.startswith("1 of 60 rows were dropped") for note in found.notes)
    expected = call(holed[CLEAN.columns], missing="drop")
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    assert holed["copy"].count() == 40
