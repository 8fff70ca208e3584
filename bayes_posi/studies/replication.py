"""One data set: draw it, select, run every method, and record what a summary will need."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.errors import ConvergenceWarning
from bayes_posi._support.global_state import ignoring
from bayes_posi._support.threads import one_blas_thread
from bayes_posi.core.selection import Selection, any_problem_of
from bayes_posi.models.selected_model import regression_of
from bayes_posi.results.result import Result, record_of
from bayes_posi.studies.methods import Method
from bayes_posi.studies.scenarios import Scenario

Record = dict[str, Any]

_MOST_PAIRS = 10
_MOST_TRIES = 200


class _Trial(NamedTuple):
    X: Floats
    y: Floats
    coef: Floats
    selection: Any
    seed: int
    subsets: dict[str, list[list[int]]]


@dataclass(frozen=True, eq=False)
class Cell:
    scenario: Scenario
    methods: dict[str, Method]
    alpha: float
    seed: int

    @cached_property
    def key(self) -> str:
        """Stored records are reused only by a cell that would compute the same ones."""
        methods = {label: method.identity for label, method in self.methods.items()}
        return _digest([self.scenario._identity(), methods, self.alpha, self.seed])

    @cached_property
    def _data_seed(self) -> int:
        return int(_digest([self.scenario._identity(data_only=True), self.seed]), 16)

    def replicate(self, number: int) -> Record:
        """One data set's record. It depends on the cell and `number`, not on where it is run."""
        rng = np.random.default_rng([self._data_seed, number])
        with one_blas_thread(), ignoring(ConvergenceWarning):
            for _ in range(_MOST_TRIES if self.scenario.must_select else 1):
                X, coef, y = self.scenario._draw(rng)
                seed = int(rng.integers(2**31))
                record: Record = {"selected": [], "true": [], "methods": {}}
                selection = None
                if all(method.takes_data for method in self.methods.values()):
                    break
                try:
                    selection = self.scenario._select(X, y, seed)
                except self.scenario._refusals as error:
                    record |= failure(error)
                    continue
                except Exception as error:
                    record |= failure(error)
                    break
                columns, true = self.scenario._selected_columns(selection, coef)
                record |= {"selected": columns.tolist(), "true": true.tolist()}
                if any_problem_of(selection).target.contested.any():
                    break
            trial = _Trial(X, y, coef, selection, seed, _subsets(len(record["true"]), rng))
            for label, method in self.methods.items():
                try:
                    if method.takes_data or record["selected"]:
                        record["methods"][label] = self._measure(method, trial)
                except Exception as error:  # it is counted and shown in the study's summary
                    record["methods"][label] = failure(error)
        return record

    def _measure(self, method: Method, trial: _Trial) -> Record:
        alpha = method.options.get("alpha", self.alpha)
        mean = self.scenario._predictor(trial.X, trial.coef)
        inputs: tuple[Any, ...] = (trial.X, trial.y) if method.takes_data else (trial.selection,)
        offered = self.scenario._for_full_model() if method.takes_data else {}
        own = mean
        if method.source == "oracle":
            own = self.scenario._oracle_mean(trial.selection, mean)
        at_level = cache(lambda tests: method.run(inputs, offered, own, alpha / tests, trial.seed))
        result = at_level(1)
        table = result.summary()
        if table[["lower", "upper"]].isna().to_numpy().any():
            raise ValueError("an end of an interval is NaN")
        record: Record = {end: table[end].tolist() for end in ("lower", "upper")}
        if method.takes_data:
            if not record_of(result).is_full_model:
                raise ValueError("a method of X and y must return a result for the full model")
            columns = [int(name.removeprefix("x")) for name in table.index]
            target = trial.coef[columns]
            true, rng = target != 0, np.random.default_rng(trial.seed)
            subsets = _subsets(len(columns), rng) if method.regions else {}  # p^2 / 2 pairs
            record |= {"selected": columns, "true": true.tolist()}
        else:
            target, subsets = _target(result, trial.selection, mean, self.scenario), trial.subsets
            true = self.scenario._selected_columns(trial.selection, trial.coef)[1]
        groups = result.settings.get("groups", ())
        subsets = subsets | {"groups": [record_of(result).rows(name) for name in groups]}
        record |= {"target": target.tolist(), "converged": result.converged, "regions": []}
        try:
            record["regions"] = [
                {"scope": scope, "shape": shape, "true": _is_true(scope, true[rows])}
                | _measure_region(at_level, shape, rows, target[rows], scope == "all")
                for scope, shape in method.regions
                if shape == "box" or record_of(result).can_make(shape)
                for rows in subsets[scope]
            ]
        except Exception as error:  # the intervals still count
            record["error"] = f"regions only: {failure(error)['error']}"
        return record


def _subsets(size: int, rng: np.random.Generator) -> dict[str, list[list[int]]]:
    """The rows of a result that each scope measures regions on."""
    pairs = rng.permutation(np.transpose(np.triu_indices(size, 1)))[:_MOST_PAIRS]
    return {"pairs": pairs.tolist(), "all": [list(range(size))]}


def _is_true(scope: str, effects: Bools) -> bool:
    """Whether a region counts towards the power."""
    return scope == "all" or bool(effects.any() if scope == "groups" else effects.all())


def failure(error: BaseException) -> Record:
    return {"error": f"{type(error).__name__}: {error}"}


def _target(result: Result, selection: Selection, mean: Floats, scenario: Scenario) -> Floats:
    """What the result's intervals are meant to cover."""
    if list(result.summary().index) != selection.selected:
        raise ValueError("a study needs one interval for each row of the selection")
    if result.given not in ("inclusion", "high_value"):
        return scenario._target(selection, mean)
    model = regression_of(selection)
    design, mean = model.design, model.design.whitened(mean)
    if result.given == "inclusion":
        return design.least_squares(slice(None), mean)[model.active]
    high = [design.names.index(name) for name in result.settings["high_value"]]
    return np.array([design.least_squares([j, *set(high) - {j}], mean)[0] for j in model.active])


def _measure_region(
    at_level: Callable[[int], Result], shape: str, rows: list[int], target: Floats, per_axis: bool
) -> Record:
    """A region's coverage and size. With `per_axis`, the volume is the side of such a cube."""
    points = np.array([target, 0 * target])
    if shape == "box":
        lower, upper = at_level(len(rows)).summary()[["lower", "upper"]].to_numpy()[rows].T
        inside = np.all((lower <= points) & (points <= upper), axis=1)
        with np.errstate(divide="ignore"):
            diameter, log_volume = np.linalg.norm(upper - lower), np.log(upper - lower).sum()
    else:
        region = at_level(1).region(record_of(at_level(1)).table.index[rows], shape=shape)
        inside = np.asarray(region.contains(points))
        diameter, log_volume = np.float64(region.diameter), region.log_volume
    volume = np.exp(log_volume / (len(rows) if per_axis else 1))
    sizes = {"diameter": float(diameter), "volume": float(volume)}
    return {"covered": bool(inside[0]), "rejects": not inside[1], **sizes}


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
