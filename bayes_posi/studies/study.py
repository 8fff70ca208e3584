"""Coverage studies: scenarios and methods in, figures with standard errors out."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import product
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi._support.progress import progress_bar
from bayes_posi._support.threads import usable_cores
from bayes_posi.studies.executors import Stopped, run_locally, run_on_cluster
from bayes_posi.studies.findings import Study
from bayes_posi.studies.methods import parse_methods
from bayes_posi.studies.replication import Cell
from bayes_posi.studies.scenarios import Scenario
from bayes_posi.studies.store import open_store

DEFAULT_METHODS = ("naive", "randomized", "calibrated", "polyhedral")
AFTER_HOLDBACK = ("naive", "carved", "split")


def study(
    scenarios: Scenario | Iterable[Scenario] | None = None,
    *,
    methods: Any = DEFAULT_METHODS,
    replications: int = 200,
    alpha: float = 0.05,
    regions: Any = (),
    seed: int = 0,
    store: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **fields: Any,
) -> Study:
    """Measure the methods' coverage, power and length on simulated data.

    Args:
        scenarios: The cells of the study; by default one `Scenario()`.
        methods: Names of methods, with "oracle" for `plug_in` at the true mean. Or a dict from
            labels to names, to functions of a selection, or to dicts of options such as
            `{"method": "polyhedral", "given": "signs"}`, which may have their own "regions".
            For a cell with a holdback the default is "naive", "carved" and "split".
        replications: Data sets for each cell.
        alpha: One minus the nominal coverage.
        regions: Shapes to measure, on up to 10 random pairs and on all the selected features;
            "pairs:hpd" or "all:l2" does just one. "box" is the intervals at Bonferroni's level.
            After the group lasso, "groups:l2" measures a set for each selected group.
        seed: The same seed gives the same figures, on any number of workers.
        store: A file that keeps each replication as it finishes. Run the same study again to
            resume it, or to add replications or cells.
        workers: How many processes to use; by default one for each core.
        scheduler: The address of a Dask scheduler to run on, whose workers have this package.
        progress: Whether to show a bar on standard error.
        **fields: Fields of `Scenario`. A list gives alternatives, and every combination is run.
    """
    usual = methods is DEFAULT_METHODS
    cells = [
        Cell(
            scenario,
            parse_methods(AFTER_HOLDBACK if usual and scenario._held_back else methods, regions),
            checks.error_rate(alpha),
            checks.count("seed", seed, 0),
        )
        for scenario in _crossed(scenarios, fields)
    ]
    return Study(cells, run_cells(cells, replications, store, workers, scheduler, progress))


def run_cells(
    cells: list[Cell],
    replications: int,
    store: Any,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> list[dict[int, Any]]:
    replications = checks.count("replications", replications, 2)
    workers = usable_cores() if workers is None else checks.count("workers", workers, 1)
    with open_store(store) as kept:
        keys = {cell: cell.key if store is not None else str(k) for k, cell in enumerate(cells)}
        records = {key: kept.records(key, replications) for key in keys.values()}
        # In this order, a study that is stopped early has some of every cell.
        tasks = [(c, k) for k in range(replications) for c in cells if k not in records[keys[c]]]
        if tasks:
            run = run_on_cluster(tasks, scheduler) if scheduler else run_locally(tasks, workers)
            try:
                with closing(run), progress_bar("Data sets", len(tasks), progress) as bar:
                    for position, record in run:
                        cell, number = tasks[position]
                        kept.add(keys[cell], number, record)
                        records[keys[cell]][number] = record
                        bar.update()
            except Stopped as cause:
                advice = _how_to_resume(records, replications, store)
                raise InputError(f"{cause} {advice}") from None
            except KeyboardInterrupt as stop:
                stop.add_note(_how_to_resume(records, replications, store))
                raise
    return [records[keys[cell]] for cell in cells]


def _how_to_resume(records: dict[str, dict[int, Any]], replications: int, store: Any) -> str:
    done, wanted = sum(map(len, records.values())), len(records) * replications
    stopped = f"The study stopped after {done:,} of {wanted:,} data sets"
    if store is None:
        return f"{stopped}, and kept none. With store= (or --store), a rerun would resume it."
    return f"{stopped}, which are kept in {store}. Run the same study again to resume it."


def _crossed(scenarios: Any, fields: dict[str, Any]) -> list[Scenario]:
    checks.keywords("study", fields, Scenario)
    choices = [_alternatives(name, value) for name, value in fields.items()]
    changes = [dict(zip(fields, values, strict=True)) for values in product(*choices)]
    if scenarios is None:
        crossed = [Scenario(**change) for change in changes]
    else:
        bases = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
        if not all(isinstance(base, Scenario) for base in bases):
            raise InputError('scenarios must be Scenario objects. Or pass design="toeplitz".')
        crossed = [replace(base, **change) for base in bases for change in changes]
    signals = fields.get("signal")
    if isinstance(signals, list) and any(len(signals) == cell.p > 2 for cell in crossed):
        raise InputError(
            "signal is a list of p items, which would be p cells. Pass coefficients as an array."
        )
    if not crossed:
        raise InputError("The study has no cells, because a list is empty. Fill it.")
    return crossed


def _alternatives(name: str, value: Any) -> list[Any]:
    """A field's values: the items of any flat collection that could not itself be one value."""
    if isinstance(value, str | Mapping) or not np.iterable(value):
        return [value]
    if name == "design":
        flat = isinstance(value, list | tuple) and all(np.ndim(item) != 1 for item in value)
        return list(value) if flat else [value]
    if name == "clusters" and isinstance(value, np.ndarray | pd.Series):
        return [value]
    if name == "noise" and np.asarray(value).dtype.kind == "f":
        return [value]
    return list(value) if name != "signal" or isinstance(value, list) else [value]
