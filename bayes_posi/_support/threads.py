"""How the work is spread over the processor's cores."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For work that takes every core itself, or whose matrices are too small to share out."""
    # Some libraries have one limit for the process, and some have one for each thread.
    with _SHARED_LIMIT.held(), _thread_pools().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def threaded_map(threads: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` over these many threads. What has not begun is dropped on the way out."""
    with one_blas_thread():
        pool = ThreadPoolExecutor(threads)
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)


class _SharedLimit:
    """The process's limit, set when the first caller comes and lifted when the last one goes.

    A thread of its own does both, since threadpoolctl lets only the setter lift a limit.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._keeper = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._callers:
                self._start()
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._keeper.close()

    def _start(self) -> None:
        pools, is_set, lift = _thread_pools(), threading.Event(), threading.Event()

        def keep() -> None:
            try:
                with pools.limit(limits=1, user_api="blas"):
                    is_set.set()
                    lift.wait()
            finally:
                is_set.set()

        thread = threading.Thread(target=keep, daemon=True)
        with ExitStack() as undo:  # Ctrl-C can come during the wait
            undo.callback(lambda: thread.join() if thread.is_alive() else None)
            undo.callback(lift.set)
            thread.start()
            is_set.wait()
            self._keeper = undo.pop_all()


_SHARED_LIMIT = _SharedLimit()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
