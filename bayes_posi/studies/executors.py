"""Where replications run: on this machine's cores, or on a Dask cluster."""

import os
import pickle
import threading
import time
from collections.abc import Generator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing, suppress
from typing import Any

import cloudpickle

from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.studies.corrections import stamped
from bayes_posi.studies.fingerprint import user_modules
from bayes_posi.studies.replication import Cell, Record
from bayes_posi.studies.worker import follow_parent

Task = tuple[Cell, int]
Finished = Generator[tuple[int, Record], None, None]  # a task's position, and its record

_CONNECT_SECONDS = 10
_NO_WORKER_SECONDS = 60
_MOST_DEATHS = 3
# joblib takes JAX's start-up for a leak and replaces the worker, which loses nothing.
_REPLACED = "A worker stopped while some jobs"
_CANCELLED = r"\d+ tasks "
_PACKING = threading.Lock()


class Stopped(Exception):
    """The machines failed, which says nothing about the methods."""


def run_locally(tasks: list[Task], workers: int) -> Finished:
    """Run the tasks on this machine. If a worker dies, the unfinished ones go to new workers."""
    workers = min(workers, len(tasks))
    if workers == 1:
        yield from (_run(position, *task) for position, task in enumerate(tasks))
        return
    from joblib import Parallel, delayed

    parcels = _parcels(tasks)
    left = {position: (parcels[cell], number) for position, (cell, number) in enumerate(tasks)}
    start = {"initializer": follow_parent, "initargs": (os.getpid(),)}
    for _ in range(_MOST_DEATHS):
        parallel = Parallel(workers, "loky", "generator_unordered", batch_size=1, **start)
        with (
            suppress(BrokenExecutor),
            ignoring(UserWarning, f"{_REPLACED}|{_CANCELLED}", any_thread=True),
            closing(parallel([delayed(_run)(k, *task) for k, task in left.items()])) as finished,
        ):
            for position, record in finished:
                del left[position]
                yield position, record
        if not left:
            return
    raise Stopped(
        f"A worker process died {_MOST_DEATHS} times. If memory ran out, use fewer workers; "
        "workers=1 also shows the cause of a crash."
    )


def run_on_cluster(tasks: list[Task], address: str) -> Finished:
    """Run the tasks on Dask, which reruns a dead worker's. If it gives up, the study stops."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            'scheduler needs Dask. Install the "dask" extra, or run: pip install distributed'
        ) from None
    try:
        client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Check the address."
        ) from None
    try:
        with client:
            # Each cell travels once. As a task, unlike scattered data, it outlives a worker.
            cells = {
                cell: client.submit(pickle.loads, parcel.content, pure=False)
                for cell, parcel in _parcels(tasks).items()
            }
            columns = range(len(tasks)), [cells[cell] for cell, _ in tasks], [k for _, k in tasks]
            # Results come in the background: asking for one blocks if its worker has since gone.
            futures = as_completed(
                client.map(_run, *columns, pure=False), loop=client.loop, with_results=True
            )
            for done in range(len(tasks)):
                _wait(futures, client, has_started=done > 0)
                future, outcome = next(futures)
                if isinstance(outcome, BaseException):  # it was cancelled
                    raise ConnectionError(outcome)
                yield outcome
                future.release()
    except (InputError, Stopped):
        raise
    except Exception as error:  # a method's own errors are in its records, and never come here
        raise Stopped(
            f"The Dask cluster at {address} closed, or could not run a task "
            f"({type(error).__name__}: {str(error).strip()})."
        ) from None


def _wait(futures: Any, client: Any, has_started: bool) -> None:
    """A cluster may take any time to get its first worker, but must not lose them all for long."""
    deadline = time.monotonic() + _NO_WORKER_SECONDS
    looked = time.monotonic()
    while not futures.has_ready():
        time.sleep(0.01)
        if time.monotonic() < looked + 1:
            continue
        looked = time.monotonic()
        if client.status == "closed":
            raise ConnectionError("the scheduler is gone")
        if client.nthreads():
            has_started, deadline = True, looked + _NO_WORKER_SECONDS
        elif has_started and looked > deadline:
            raise Stopped(f"The Dask cluster has had no worker for {_NO_WORKER_SECONDS} seconds.")


class _Parcel:
    """A cell on its way to a worker, where it unpickles as the cell.

    It carries the user's code as it is now. A worker that imported that code could find older
    functions or other globals than those that the cell's key stands for.
    """

    def __init__(self, cell: Cell) -> None:
        modules = user_modules([cell.scenario.selector, cell.scenario.options, cell.methods])
        with _PACKING:
            try:
                with ExitStack() as undo:
                    for module in modules:
                        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                            cloudpickle.register_pickle_by_value(module)
                            undo.callback(cloudpickle.unregister_pickle_by_value, module)
                    self.content = cloudpickle.dumps(cell)
            except Exception:  # a global that cannot be pickled: the worker must import it
                self.content = _pickled(cell)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)


def _pickled(cell: Cell) -> bytes:
    try:
        return cloudpickle.dumps(cell)
    except Exception as error:
        raise InputError(
            f"Your function cannot be sent to another process ({error}). Use workers=1."
        ) from None


def _parcels(tasks: list[Task]) -> dict[Cell, _Parcel]:
    return {cell: _Parcel(cell) for cell in {cell for cell, _ in tasks}}


def _run(position: int, cell: Cell, number: int) -> tuple[int, Record]:
    return position, stamped(cell.replicate(number))
