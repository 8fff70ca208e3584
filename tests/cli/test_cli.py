import io
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from problems import simulate

import bayes_posi as bp
from bayes_posi._support import progress
from bayes_posi.cli.main import main
from bayes_posi.results.result import record_of


@pytest.fixture
def table(tmp_path):
    X, y = simulate(60, 11, seed=1)
    frame = pd.DataFrame(X, columns=["=1+1", *"abcdefghij"]).assign(y=y)
    frame.to_csv(tmp_path / "data.csv", index=False)
    return frame, ["infer", str(tmp_path / "data.csv"), "--response", "y"]


def test_infer_prints_what_the_library_returns(table, capsys):
    frame, command = table
    command += ["--lam", "0.1", "--sigma", "1.2", "--alpha", "0.1", "--given", "signs"]
    command += ["--seed", "4", "--drop", "j", "--unpenalized", "=1+1"]
    X = frame.drop(columns=["y", "j"])
    selection = bp.lasso(X, frame["y"], lam=0.1, sigma=1.2, penalty_weights={"=1+1": 0})
    result = bp.randomized(selection, alpha=0.1, given="signs", seed=4)

    assert main(command) == 0
    assert capsys.readouterr().out.strip() == str(result)

    assert main([*command, "--format", "json"]) == 0
    rows = pd.DataFrame(json.loads(capsys.readouterr().out)["summary"]).set_index("feature")
    pd.testing.assert_frame_equal(rows, result.summary())

    assert main([*command, "--format", "csv"]) == 0
    out, err = capsys.readouterr()
    rows = pd.read_csv(io.StringIO(out), index_col="feature")
    np.testing.assert_allclose(rows, result.summary())
    assert rows.index[0] == "'=1+1"
    assert "Guarantee: simulation" in err


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--lam", "-1"], "lam must be"),
        (["--drop", "zz"], "no column"),
        (["--alpha", "2"], "alpha"),
        (["--method", "naive", "--plugins", "5"], "naive has no --plugins"),
        (["--select", "lar"], "lar needs --steps"),
        (["--out", "absent/fit.nc"], "folder that exists"),
        (["--report", "absent/page.html"], "folder that exists"),
        (["--method", "debiased", "--given", "signs"], "debiased has no --given"),
        (["--method", "debiased", "--no-standardize"], "debiased has no --no-standardize"),
        (["--robust"], "randomized has no --robust"),
    ],
)
def test_bad_input_exits_2(table, capsys, extra, message):
    assert main(table[1] + extra) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert message in err


def test_a_missing_file_exits_2(tmp_path, capsys):
    assert main(["infer", str(tmp_path / "absent.csv"), "--response", "y"]) == 2
    assert "No such file" in capsys.readouterr().err


def test_progress_and_warnings_go_to_standard_error(table, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    options = ["--drop", "j", "--given", "signs", "--plugins", "10", "--format", "json"]
    assert main(table[1] + options) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["converged"] is False
    for expected in ("Cross-validating", "Sampling", "not converged", "Raise plugins"):
        assert expected in err


def test_the_demo_fits_three_methods_on_one_screen(capsys):
    assert main(["demo"]) == 0
    lines = "".join(capsys.readouterr()).splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 80
    assert ["estimate", "naive", "randomized", "calibrated"] in [line.split() for line in lines]
    (row,) = (line for line in lines if line.startswith("bmi"))
    assert "4.62 to 7.35 *" in row  # least squares
    assert row.count(" to ") == 3


def test_the_demo_with_a_flag_prints_one_method_in_full(capsys):
    assert main(["demo", "--format", "table"]) == 0
    out = capsys.readouterr().out
    for expected in ("Randomized estimator", "442 rows", "Guarantee: simulation", "l2 region"):
        assert expected in out


def test_the_demos_reading_follows_the_intervals():
    from bayes_posi.cli.demo_screen import screen

    naive = record_of(bp.naive(bp.lasso(*simulate(60, 4, signal=9), lam=1e-3)))

    def view(method, *lower):
        return replace(naive, method=method, table=naive.table.assign(lower=lower, upper=3.0))

    corrected = [view("first", 1, -1, -1, -1), view("second", 2, 2, -1, -1)]
    text = " ".join(screen(view("naive", 2, 2, 2, -1), corrected, {"x0": "age"}).split())
    for expected in (
        "x0 (age): the evidence stands",
        "x1: less certain, as first cannot rule out 0",
        "x2: naive finds evidence, but the selection alone could explain it",
        "x3: no method finds evidence",
        "3.0 times as long by first and 1.0 times as long by second",
    ):
        assert expected in text


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayes_posi", "infer", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--response" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "jax", "pandas", "sklearn"}


@pytest.mark.parametrize(
    "flags",
    [
        "polyhedral --given inclusion --adjust bh",
        "stable --by l1",
        "truncated_t",
        "truncated_t --approximate --kappa 0.6",
        "simultaneous --kind posi --max-size 10",
        "naive",
        "polyhedral --select stepwise --steps 2",
        "polyhedral --select elastic_net --lam 0.5 --l1-ratio 0.7 --given signs",
        "plug_in --given signs --mean-set stein",
        "conservative --given signs",
        "debiased --features A b --robust --simultaneous --node-lam 0.1",
        "ridge_projection --lam 0.1",
        "multi_split --splits 3 --lam 0.2",
        "lasso_bootstrap --draws 100 --threshold 0.1",
    ],
)
def test_each_method_prints_and_saves_the_same_table(table, capsys, tmp_path, flags):
    out, page = tmp_path / "fit.nc", tmp_path / "report.html"
    outputs = ["--format", "json", "--out", str(out), "--report", str(page)]
    assert main([*table[1], *outputs, "--method", *flags.split()]) == 0
    assert "We obtained" in page.read_text(encoding="utf-8")
    document, saved = json.loads(capsys.readouterr().out), bp.load(out)
    assert document["method"] == saved.method == flags.split()[0]
    rows = pd.DataFrame(document["summary"]).set_index("feature").astype(float)
    assert len(rows)
    pd.testing.assert_frame_equal(rows, saved.summary().astype(float))
