import contextlib
import io
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from problems import ROOT, simulate
from scipy import stats

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.studies import executors, replication
from bayes_posi.studies.figures import pooled_mean, pooled_median

SMALL = {"n": 20, "p": 10, "lam": 0.25, "methods": ["naive"], "replications": 150, "regions": "box"}
COMMAND = "study --n 20 --p 10 --lam 0.25 --methods naive --replications 150 --regions box"


@pytest.fixture(scope="module")
def small():
    return bp.study(**SMALL, workers=1)


def stored(path):
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(path)) as store:
        return store.execute("SELECT count(*) FROM replications").fetchone()[0]
    return 0


def wait_for_records(path, count):
    deadline = time.monotonic() + 200
    while stored(path) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_figures_match_a_case_with_known_answers():
    """With nothing penalized there is no selection, and the naive intervals are exact."""
    X = 5 * np.linalg.qr(simulate(25, 4)[0])[0]
    options = {"penalty_weights": np.zeros(4), "intercept": False}
    found = bp.study(
        design=X,
        signal=np.array([0.6, -0.6, 0, 0]),
        lam=1,
        options=options,
        methods="naive",
        alpha=0.2,
        regions="box",
        replications=200,
        workers=1,
    )
    table, half = found.summary().set_index("metric"), stats.norm.ppf(0.9)
    expected = {"coverage_true": 0.8, "coverage_false": 0.8, "power": stats.norm.sf(half - 3)}
    expected |= {"all_box_coverage": 0.95**4, "pairs_box_coverage": 0.9**2}
    for metric, value in expected.items():
        assert abs(table["value"][metric] - value) < 4 * table["se"][metric] < 0.12
    assert table["value"]["median_length"] == pytest.approx(2 * half / 5)
    assert table["value"]["all_box_volume"] == pytest.approx(2 * stats.norm.ppf(0.975) / 5)
    found.plot().canvas.draw()


@pytest.mark.parametrize("average", [pooled_mean, pooled_median])
def test_standard_errors_treat_the_data_set_as_the_unit(average):
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        units = np.repeat(np.arange(150), rng.integers(1, 20, 150))
        values = rng.normal(size=150)[units] + 0.3 * rng.normal(size=len(units))
        found.append(average(pd.Series(values), pd.Series(units)))
    values, errors, _ = np.transpose(found)
    assert errors.mean() / values.std() == pytest.approx(1, abs=4 / np.sqrt(400))


@pytest.mark.parametrize(("noise", "skew"), [("normal", 0), ("t", 0), ("skewed", 2)])
def test_designs_and_noise_have_the_stated_moments(noise, skew):
    lags = np.abs(np.arange(4)[:, None] - np.arange(4))
    for design, covariance in {
        "toeplitz": 0.5**lags,
        "exponential_decay": np.linalg.inv(0.4**lags),
        "equicorrelated": np.where(lags, 0.7, 1),
    }.items():
        scenario = bp.Scenario(
            design=design, n=200_000, p=4, sparsity=2, placement="spread", noise=noise, sigma=2
        )
        X, coef, y = scenario._draw(np.random.default_rng(0))
        np.testing.assert_allclose(np.cov(X.T), covariance, atol=0.02)
        assert list(np.flatnonzero(coef)) == [0, 2]
        assert np.std(y - X @ coef) == pytest.approx(2, rel=0.02)
        assert stats.skew(y - X @ coef) == pytest.approx(skew, abs=0.3)


@pytest.mark.skipif(os.name != "posix", reason="it kills a process group")
@pytest.mark.slow
def test_a_killed_study_resumes_and_workers_do_not_matter(small, tmp_path, capsys, monkeypatch):
    path = tmp_path / "study.db"
    arguments = [*COMMAND.split(), "--store", str(path), "--format", "csv"]
    command = [sys.executable, "-m", "bayes_posi", *arguments, "--workers", "2"]
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for_records(path, 20)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    done, ran, run = stored(path), [], executors._run
    assert 20 <= done < 150
    monkeypatch.setattr(executors, "_run", lambda *task: ran.append(task) or run(*task))
    assert main([*arguments, "--workers", "1", "--plot", str(tmp_path / "plot.png")]) == 0
    assert len(ran) == 150 - done
    resumed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(
        resumed[["value", "se"]], small.summary()[["value", "se"]], rtol=1e-12
    )
    assert (tmp_path / "plot.png").stat().st_size


@pytest.mark.filterwarnings("ignore")  # Dask's own notices about the worker that dies
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_figures(small, tmp_path):
    from distributed import LocalCluster

    path, killed = tmp_path / "study.db", []
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=str(tmp_path), **options
    ) as cluster:

        def kill():
            wait_for_records(path, 20)
            os.kill(cluster.workers[0].pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            killed.append(stored(path))

        killer = threading.Thread(target=kill)
        killer.start()
        found = bp.study(**SMALL, scheduler=cluster.scheduler_address, store=path)
        killer.join()
    assert killed[0] < 150
    pd.testing.assert_frame_equal(found.summary(), small.summary())


def test_a_store_of_format_1_still_resumes(monkeypatch, tmp_path):
    path = tmp_path / "study.db"
    path.write_bytes((ROOT / "tests" / "data" / "study_format_1.db").read_bytes())
    monkeypatch.setattr(executors, "_run", None)
    assert len(bp.study(**SMALL | {"replications": 3}, store=path, workers=1).runs) == 3


def test_a_store_is_shared_safely_between_different_studies(tmp_path):
    def constants(**change):
        found = bp.study(**SMALL | {"replications": 3} | change, store=tmp_path / "s.db", workers=1)
        return tuple(found.intervals["lower"])

    changes = [{}, {"seed": 1}, {"alpha": 0.1}, {"noise": "t"}, {"lam": 0.2}]
    changes += [
        {"methods": {"naive": lambda s, k=k: bp.simultaneous(s, kind=k)}}
        for k in ("scheffe", "bonferroni")
    ]
    assert len({constants(**change) for change in changes}) == len(changes)


def test_failures_are_counted_and_shown():
    def moody(selection):
        if len(selection.selected) % 2:
            raise RuntimeError("odd")
        return bp.naive(selection)

    found = bp.study(
        n=8, p=30, lam=[0.3, 1e-4], methods=["naive", moody], replications=20, workers=1
    )
    failed = found.summary().query("metric == 'failed'").set_index(["lam", "method"])["value"]
    odd = found.runs.query("cell == 0 and method == 'naive'")["selected"] % 2
    assert failed[0.3, "moody"] == pytest.approx(odd.mean() + failed[0.3, "naive"])
    assert failed[1e-4, "naive"] == 1
    assert "FAILED" in str(found)
    assert "saturated" in str(found)


def test_check_coverage_says_which_methods_hold():
    selection = bp.lasso(*simulate(40, 60, seed=1), lam=0.3, sigma=1)
    methods = {"naive": {}, "polyhedral": {"given": "signs"}, "simultaneous": {}}
    check = bp.check_coverage(selection, methods=methods, replications=60, workers=1)
    assert check.holds == {"naive": False, "polyhedral": True, "simultaneous": None}
    assert "naive FALLS SHORT" in str(check)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"desing": "toeplitz"}, "Did you mean 'design'"),
        ({"design": "banded"}, "design must be"),
        ({"methods": {"polyhedral": {"gven": "signs"}}}, "Did you mean 'given'"),
        ({"methods": ["bootstrap"]}, "A method must be"),
        ({"regions": "pairs:round"}, "shape must be"),
        ({"signal": np.ones(3)}, "array of 200"),
        ({"lam": -1}, "lam must be"),
        ({"signal": [1, 0, 0], "p": 3}, "as an array"),
        ({"lam": []}, "no cells"),
        ({"replications": 1}, "at least 2"),
    ],
)
def test_a_bad_study_is_refused_before_it_runs(options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.study(**options)


def test_a_file_that_is_not_a_store_is_left_alone(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("a,b\n1,2\n" * 50)
    with pytest.raises(bp.InputError, match="not a database"):
        bp.study(**SMALL, store=path)
    assert path.read_text() == "a,b\n1,2\n" * 50


def test_alternatives_names_and_a_function_that_ignores_alpha():
    frame = pd.DataFrame(simulate(20, 3)[0], columns=list("abc"))
    found = bp.study(
        design=frame,
        signal={"b": 2},
        options={"penalty_weights": {"c": 0}},
        lam=np.array([0.5, 0.6]),
        methods={"fixed": lambda s: bp.naive(s), "passed": bp.naive},
        **{"alpha": 0.3, "regions": None, "replications": 3, "workers": 1},
    )
    assert found.runs.groupby("method")["failed"].mean().to_dict() == {"fixed": 1, "passed": 0}
    assert found.intervals.groupby("feature")["true"].mean()[[1, 2]].tolist() == [1, 0]
    assert len(found.scenarios) == 2


def test_a_region_that_fails_is_counted_and_costs_no_interval(small, monkeypatch):
    monkeypatch.setattr(replication, "_measure_region", None)
    found = bp.study(**SMALL | {"replications": 5}, workers=1)
    assert "regions only" in str(found)
    pd.testing.assert_frame_equal(found.intervals, small.intervals.query("replication < 5"))
