"""Binary, count and survival outcomes on the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outcomes import outcome, simulate

import bayes_posi as bp
from bayes_posi.cli.main import main

X, TIMES = simulate("cox", 120, 3)
COUNTS, OFFSET = outcome("poisson", X[:, 0], np.random.default_rng(1)), np.cos(np.arange(120))
DIED = TIMES[:, 1]
OUTCOMES = {
    "days": TIMES[:, 0],
    "died": DIED,
    "status": DIED + 1,
    "fate": np.where(DIED, "dead", "survived"),
    "visits": COUNTS,
    "log_years": OFFSET,
}


@pytest.fixture
def run(tmp_path, capsys):
    def run(flags):
        used = {
            name: column for name, column in OUTCOMES.items() if name in flags.split("=")[0].split()
        }
        pd.DataFrame(X, columns=list("abc")).assign(**used).to_csv(tmp_path / "d.csv", index=False)
        command = ["infer", str(tmp_path / "d.csv"), "--lam", "0.02", "--format", "json"]
        status = main([*command, "--response", *flags.split()])
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


@pytest.mark.parametrize(
    ("flags", "y", "options"),
    [
        ("days --event died --ties breslow", TIMES, {"family": "cox", "ties": "breslow"}),
        ("days --event status=2", TIMES, {"family": "cox"}),
        ("days --event fate=dead", TIMES, {"family": "cox"}),
        ("fate", 1 - DIED, {"family": "logistic"}),
        ("fate --event dead", DIED, {"family": "logistic"}),
        ("status --event 1", 1 - DIED, {"family": "logistic"}),
        ("visits --offset log_years", COUNTS, {"family": "poisson", "offset": OFFSET}),
    ],
)
def test_the_flags_give_what_the_library_does(run, flags, y, options):
    found = run(f"{flags} --family {options['family']} --method naive")
    expected = bp.lasso(X, y, lam=0.02, **options).estimate
    assert len(expected)
    assert_allclose([row["estimate"] for row in found["summary"]], expected)


def test_the_default_method_is_calibrated_and_the_event_is_named(run):
    found = run("fate --family logistic --event dead")
    assert (found["method"], found["settings"]["ratio"]) == ("calibrated", "odds ratio")
    assert "The event is 'fate' = 'dead', against 'not dead'." in found["notes"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("days --family cox", "needs --event"),
        ("days --family cox --event status", "coded 1/2"),
        ("days --family cox --event fate=deed", "Did you mean 'dead'"),
        ("days --event died", "goes with --family logistic or cox"),
        ("visits --family poisson --method debiased", "debiased has no --family. Use"),
        ("visits --family binomial", "'gaussian', 'logistic'"),
        ("visits --offset log_years", "offset does not apply to the linear model"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(run, flags, message):
    assert message in run(flags)


def test_the_linear_model_names_the_family_for_its_response(run):
    for response, family in (("died", "logistic"), ("visits", "poisson")):
        assert f"--family {family}" in " ".join(run(f"{response} --method naive")["notes"])
    scale = np.clip(np.round(3 + X[:, 0]), 1, 5)
    assert "--family poisson" not in " ".join(bp.lasso(X, scale, lam=0.1).notes)
