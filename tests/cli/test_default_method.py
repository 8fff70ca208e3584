"""What `bayes-posi infer` says when no method is named."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_posi as bp
from bayes_posi.cli.main import main


@pytest.fixture
def command(tmp_path):
    """Orthogonal columns, whose z statistics run from just past the threshold to far past it."""
    X = 8 * np.linalg.qr(np.c_[np.ones(64), np.random.default_rng(0).normal(size=(64, 12))])[0]
    z = np.r_[12, np.linspace(2.2, 4, 7), np.zeros(4)]
    frame = pd.DataFrame(X[:, 1:]).add_prefix("f").assign(y=X[:, 1:] @ z / 8)
    frame.to_csv(tmp_path / "data.csv", index=False)
    flags = ["--response", "y", "--lam", "0.25", "--sigma", "1", "--given", "signs"]
    return ["infer", str(tmp_path / "data.csv"), *flags, "--format", "csv"]


def holds_zero(table):
    rows = [line.split(",") for line in table.splitlines()[1:]]
    return {row[0] for row in rows if float(row[2]) <= 0 <= float(row[3])}


def test_the_default_names_the_features_on_which_calibrated_differs(command, capsys):
    printed = {}
    for method in ("", "randomized", "calibrated"):
        assert main(command + ["--method", method] * bool(method)) == 0
        printed[method] = capsys.readouterr()
    assert printed[""].out == printed["randomized"].out
    differing = holds_zero(printed[""].out) ^ holds_zero(printed["calibrated"].out)
    caution = printed[""].err.partition("weak effects too seldom")[2]
    assert "--method calibrated" in caution
    assert set(re.findall(r"'(f\d+)'", caution)) == differing != set()
    assert "--method calibrated" not in printed["randomized"].err


def test_calibrated_runs_only_for_the_default_and_cannot_fail_it(command, capsys, monkeypatch):
    calls = []

    def calibrated(selection, given):
        calls.append(given)
        raise bp.InputError("Not today.")

    monkeypatch.setattr(bp, "calibrated", calibrated)
    assert main([*command, "--method", "randomized"]) == 0
    assert not calls
    assert main(command) == 0
    assert calls == ["signs"]
    assert "could not be run with these flags: Not today." in capsys.readouterr().err


def test_a_matrix_file_was_in_no_release_and_gets_calibrated(tmp_path, capsys):
    X = np.random.default_rng(0).normal(size=(40, 3))
    np.save(tmp_path / "X.npy", X)
    assert main(["infer", str(tmp_path / "X.npy"), "--response", "V1", "--lam", "9"]) == 0
    assert capsys.readouterr().out.startswith("Calibrated")
