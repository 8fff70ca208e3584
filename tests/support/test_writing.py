"""Full disks, permissions, devices and closed pipes."""

import io
import os
import stat
import subprocess
import sys
import threading

import pandas as pd
import pytest
from problems import simulate

import bayes_posi as bp
from bayes_posi.cli.main import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes, pipes and limits of POSIX")
each_writer = pytest.mark.parametrize("writer", ["save", "to_csv", "report"])
STUDY = "study --n 20 --p 5 --lam 0.2 --methods naive --replications 2 --workers 1"


@pytest.fixture(scope="module")
def result():
    return bp.naive(bp.lasso(*simulate(30, 5), lam=100, sigma=1))


@pytest.fixture
def infer(tmp_path):
    X, y = simulate(30, 4, seed=1)
    pd.DataFrame(X, columns=list("abcd")).assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    flags = ["--response", "y", "--method", "naive", "--lam", "100", "--sigma", "1"]
    return ["infer", str(tmp_path / "data.csv"), *flags]


def test_a_disk_that_fills_gives_an_error_and_leaves_nothing(tmp_path):
    """In a process of its own, since HDF5 crashed it."""
    script = f"""
import resource, numpy as np, bayes_posi as bp, matplotlib.font_manager
from bayes_posi.cli.main import main
X = np.random.default_rng(0).normal(size=(30, 5))
result = bp.naive(bp.lasso(X, X[:, 0], lam=100, sigma=1))
def fails(limit, write, path):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        assert write(path) == 2
    except bp.InputError as error:
        assert path in str(error)
for limit in (10, 3000, 6000):
    fails(limit, result.save, "old")
fails(10, result.to_csv, "old")
fails(10, result.report, "new")
for flag, path in (("--plot", "new.svg"), ("--store", "new.db")):
    fails(3000, lambda path: main([*{STUDY.split()}, flag, path]), path)
"""
    (tmp_path / "old").write_text("whole")
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert os.listdir(tmp_path) == ["old"]
    assert (tmp_path / "old").read_text() == "whole"


@each_writer
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_mode_and_its_link(result, writer, mode, tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch()
    target.chmod(mode)
    os.utime(target, (0, 0))
    link.symlink_to(target)
    getattr(result, writer)(link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == mode
    assert target.stat().st_size > 0
    assert target.stat().st_mtime > 0


@each_writer
def test_a_named_pipe_is_written_to_and_not_replaced(result, writer, tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    getattr(result, writer)(pipe)
    assert pipe.is_fifo()
    reader.join()
    assert len(received[0]) > 20


def test_a_read_only_file_is_left_alone(result, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    path.write_text("whole")
    path.chmod(0o444)
    if os.access(path, os.W_OK):  # root may write anything
        monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(bp.InputError, match="Permission denied"):
        result.save(path)
    assert path.read_text() == "whole"


@pytest.mark.parametrize("flag", ["--out", "--report", "--plot"])
@pytest.mark.parametrize("fault", ["long name", "dangling link", "loop", "read-only folder"])
def test_a_bad_destination_is_found_before_the_run(infer, flag, fault, tmp_path, capsys):
    path = tmp_path / ("x" * (300 if fault == "long name" else 1) + ".png")
    if fault == "read-only folder":
        if os.geteuid() == 0:
            pytest.skip("root may write anywhere")
        tmp_path.chmod(0o555)
    elif fault != "long name":
        path.symlink_to(path if fault == "loop" else tmp_path / "absent" / "file")
    assert main([*(STUDY.split() if flag == "--plot" else infer), flag, str(path)]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert "Cannot write" in err


@pytest.mark.parametrize(("stream", "status"), [("stdout", 141), ("stderr", 0)])
def test_a_closed_pipe_costs_no_file(infer, stream, status, tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_posi._support.progress._QUIET_SECONDS", 0)
    for command in (
        [*infer, "--format", "csv", "--out", str(tmp_path / "fit.nc")],
        [*STUDY.split(), "--plot", str(tmp_path / "plot.svg")],
    ):
        reading, writing = os.pipe()
        os.close(reading)
        with open(writing, "w", buffering=1) as pipe, monkeypatch.context() as patch:
            patch.setattr(sys, stream, pipe)
            assert main(command) == status
    assert bp.load(tmp_path / "fit.nc").method == "naive"
    assert (tmp_path / "plot.svg").stat().st_size


def test_outputs_that_fail_are_all_named_and_cost_no_other(infer, tmp_path, monkeypatch, capsys):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(28, "No space left on device")

    def refuse(self, path):
        raise bp.InputError(f"Cannot write {path}.")

    monkeypatch.setattr(bp.Result, "save", refuse)
    monkeypatch.setattr(sys, "stdout", Full())
    files = ["--out", str(tmp_path / "fit.nc"), "--report", str(tmp_path / "page.html")]
    assert main(infer + files) == 2
    err = capsys.readouterr().err
    assert "standard output: No space" in err
    assert "fit.nc" in err
    assert (tmp_path / "page.html").stat().st_size
