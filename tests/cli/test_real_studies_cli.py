"""Formulas, gaps, strata, panels and predictions on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_posi as bp
from bayes_posi.cli.main import main

FAULTS = Path(__file__).parents[3] / "shared" / "faults"
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "patient id": [f"p{k}" for k in range(240)],
        "age": RNG.uniform(30, 80, 240),
        "grade": RNG.integers(1, 4, 240),
        "centre": RNG.choice(list("abc"), 240),
        "seen": "2020-01-01",
    }
)
TABLE["days"] = RNG.exponential(np.exp(-(((TABLE.age - 55) / 15) ** 2) - (TABLE.grade == 3)))
TABLE["status"] = 1 + (RNG.random(240) < 0.8)
TABLE.loc[::9, "age"], TABLE.loc[::11, "grade"] = np.nan, np.nan
NEW = pd.DataFrame({"age": [40, np.nan], "grade": [3, 1]})


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("d.csv", index=False)
    NEW.to_csv("new.csv", index=False)

    def run(*words):
        return main(["infer", *words]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("formula", "flags"),
    [
        ("Surv(days, status == 2) ~ bs(age, df=4) + C(grade)", []),
        ("days ~ bs(age, df=4) + grade", ["--event", "status=2", "--categorical", "grade"]),
    ],
)
def test_gaps_a_spline_a_category_and_strata_go_to_a_report(run, formula, flags):
    flags = [
        *flags,
        "--family",
        "cox",
        "--strata",
        "centre",
        "--missing",
        "impute",
        "--lam",
        "0.05",
    ]
    flags += ["--select", "group_lasso", "--method", "polyhedral", "--predict", "new.csv"]
    status, out, _ = run(
        "d.csv", "--formula", formula, *flags, "--report", "r.html", "--format", "json"
    )
    options = {"family": "cox", "strata": "centre", "missing": "impute", "lam": 0.05}
    formula = "Surv(days, status == 2) ~ bs(age, df=4) + C(grade)"
    result = bp.infer(formula, TABLE, select="group_lasso", method="polyhedral", **options)
    printed, page = json.loads(out), Path("r.html").read_text()
    assert (status, list(printed["settings"]["group_tests"])) == (0, ["grade", "bs(age, df=4)"])
    np.testing.assert_allclose(
        pd.DataFrame(printed["predictions"]).set_index("row"), result.predict(NEW)
    )
    for words in ("each of 3 strata", "We filled", "formula was", "Predictions"):
        assert words in page


def test_a_new_flag_brings_calibrated_and_the_dot_leaves_out_what_has_a_role(run):
    formula = "log(days) ~ . - `patient id` - seen"
    status, out, _ = run(
        "--formula", formula, "--missing", "drop", "--lam", "0.01", "--absorb", "centre", "d.csv"
    )
    assert status == 0
    assert out.startswith("Calibrated")
    assert " of 3 features" in out


def test_a_fault_in_the_new_rows_does_not_cost_the_result(run):
    NEW.assign(grade=7).to_csv("new.csv", index=False)
    flags = ["--missing", "impute", "--method", "naive", "--lam", "0.01", "--predict", "new.csv"]
    status, out, err = run("d.csv", "--formula", "days ~ C(grade)", *flags)
    assert (status, "grade[3]" in out, "level(s) '7'" in err) == (2, True, True)


@pytest.mark.skipif(not FAULTS.exists(), reason="the shared files are absent")
@pytest.mark.parametrize(
    ("words", "name", "expected"),
    [
        (
            "startstop.csv --response tstop --event event --family cox --entry tstart --cluster id "
            "--unpenalized operated",
            "operated",
            np.log(1.10),
        ),
        ("panel.csv --response y --treatment d --absorb firm --cluster firm", "d", 0.50),
    ],
)
def test_the_shared_files(run, words, name, expected):
    file, *flags = words.split()
    rows = json.loads(run(str(FAULTS / file), *flags, "--format", "json")[1])["summary"]
    found = next(row["estimate"] for row in rows if row["feature"] == name)
    assert found == pytest.approx(expected, abs=0.006)
