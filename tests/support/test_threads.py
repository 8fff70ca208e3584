"""Calls from several threads leave no global state changed."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import pytest
from problems import ROOT, simulate
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_posi as bp
from bayes_posi._support.threads import one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def overlap(context, after_the_first_has_left):
    """The first thread in is the first one out, which is the order that undoes save-and-restore."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with context():
            first_in.set()
            assert second_in.wait(60)
        first_out.set()

    def second():
        assert first_in.wait(60)
        with context():
            second_in.set()
            assert first_out.wait(60)
            return after_the_first_has_left()

    with ThreadPoolExecutor(2) as pool:
        return [future.result() for future in (pool.submit(first), pool.submit(second))][1]


def test_the_blas_limit_lasts_until_the_last_thread_leaves():
    import threadpoolctl

    with threadpool_limits(2, "blas"):
        # Newer versions would ignore every thread but this one, which has set a limit.
        getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", lambda: None)()
        before = blas_threads()
        assert overlap(one_blas_thread, blas_threads) == {1}
        assert blas_threads() == before


def test_a_warning_is_ignored_only_in_the_thread_that_asked():
    from bayes_posi._support.global_state import ignoring

    before = list(warnings.filters)
    overlap(lambda: ignoring(UserWarning), lambda: warnings.warn("ignored", stacklevel=1))
    assert warnings.filters == before
    with ignoring(UserWarning), ThreadPoolExecutor(1) as pool, pytest.raises(UserWarning):
        pool.submit(warnings.warn, "heard").result()


@pytest.mark.slow
def test_public_calls_from_threads_leave_the_settings_as_they_were(tmp_path):
    X, y = simulate(40, 30, seed=1)

    def work(k):
        result = bp.naive(bp.lasso(X, y, seed=k))
        bp.study(n=20, p=5, lam=0.2, methods="naive", replications=3, workers=1)
        result.report(tmp_path / f"{k}.html")

    work(0)  # imports add filters of their own
    filters, settings = list(warnings.filters), mpl.rcParams.copy()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert warnings.filters == filters
    assert mpl.rcParams.copy() == settings


def test_the_package_never_saves_and_restores_shared_settings():
    unsafe = re.compile(r"\b(catch_warnings|rc_context|threadpool_limits|simplefilter)\(")
    sources = (ROOT / "bayes_posi").rglob("*.py")
    assert not [path.name for path in sources if unsafe.search(path.read_text(encoding="utf-8"))]
