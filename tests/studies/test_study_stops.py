"""Workers that die, clusters that close, and signals."""

import os
import signal
import subprocess
import sys
import threading

import pandas as pd
import pytest
from test_study import COMMAND, SMALL, stored, wait_for_records

import bayes_posi as bp
from bayes_posi.studies import executors

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends signals")
# A job in the background inherits a SIGINT that is ignored.
MAIN = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); import bayes_posi.__main__"


def dying(marker=None):
    """A method that kills its process: once if there is a `marker`, and otherwise always."""

    def method(selection, alpha):
        if marker is None or not marker.exists():
            if marker:
                marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return bp.naive(selection, alpha=alpha)

    return {"naive": method}


def test_a_killed_workers_data_sets_are_run_again(tmp_path):
    options = SMALL | {"replications": 6}
    found = bp.study(**options | {"methods": dying(tmp_path / "died")}, workers=2)
    assert (tmp_path / "died").exists()
    pd.testing.assert_frame_equal(found.summary(), bp.study(**options, workers=1).summary())


@pytest.mark.slow
def test_workers_that_keep_dying_stop_the_study(tmp_path):
    with pytest.raises(bp.InputError, match=r"died 3 times.*again to resume"):
        bp.study(**SMALL | {"methods": dying()}, workers=2, store=tmp_path / "s.db")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "number", "status"),
    [("kill", signal.SIGTERM, 143), ("killpg", signal.SIGINT, 130), ("kill", 9, -9)],
)
def test_a_signal_leaves_no_worker(send, number, status, tmp_path):
    flags = ["--replications", "5000", "--workers", "2", "--store", str(tmp_path / "s.db")]
    with subprocess.Popen(
        [sys.executable, "-c", MAIN, *COMMAND.split(), *flags],
        start_new_session=True,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            wait_for_records(tmp_path / "s.db", 5)
            getattr(os, send)(process.pid, number)
            # Every worker holds the pipe, so it ends only when the last of them has.
            printed = process.communicate(timeout=20)[1]
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert process.returncode == status
    assert "Traceback" not in printed
    assert status < 0 or "again to resume" in printed


@pytest.mark.filterwarnings("ignore")  # Dask's own notices
@pytest.mark.parametrize("lost", ["cluster", pytest.param("workers", marks=pytest.mark.slow)])
def test_a_cluster_that_closes_stops_the_study(lost, tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(executors, "_NO_WORKER_SECONDS", 1, raising=False)
    path = tmp_path / "s.db"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    options |= {"processes": False, "protocol": "tcp", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:

        def close():
            wait_for_records(path, 3)
            cluster.close() if lost == "cluster" else cluster.scale(0)

        closer = threading.Thread(target=close)
        closer.start()
        with pytest.raises(bp.InputError, match=r"Dask cluster(.|\n)*again to resume"):
            bp.study(
                **SMALL | {"replications": 600}, scheduler=cluster.scheduler_address, store=path
            )
        closer.join()
    assert 3 <= stored(path) < 600
    assert not bp.study(**SMALL | {"replications": 8}, store=path, workers=1).runs["failed"].any()
