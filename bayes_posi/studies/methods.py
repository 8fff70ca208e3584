"""The methods of a study, from the names, options or functions that the user gave."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.catalog import FOR_TREATMENTS, METHODS, function_named
from bayes_posi._support.errors import InputError
from bayes_posi.regions.shapes import check_shape
from bayes_posi.results.result import Result
from bayes_posi.studies.fingerprint import fingerprint

SCOPES = ("pairs", "all")


class Method(NamedTuple):
    """A method of a study, with the (scope, shape) pairs of the `regions` to measure."""

    source: str | Callable[..., Result]
    options: dict[str, Any]
    regions: tuple[tuple[str, str], ...]

    @property
    def identity(self) -> list[Any]:
        """Its part of a cell's key, as format 1 of a study's store has it."""
        return fingerprint([self.source, self.options, self.regions])

    @property
    def function(self) -> Callable[..., Result]:
        if not isinstance(self.source, str):
            return self.source
        return function_named("plug_in" if self.source == "oracle" else self.source)

    @property
    def takes_data(self) -> bool:
        """Whether it works on X and y, and not on a selection."""
        return list(inspect.signature(self.function).parameters)[:2] == ["X", "y"]

    def run(
        self,
        inputs: tuple[Any, ...],
        offered: dict[str, Any],
        mean: Floats,
        alpha: float,
        seed: int,
    ) -> Result:
        """Call the function, with those of the scenario's `offered` options that it takes."""
        function = self.function
        known = inspect.signature(function).parameters
        options = {name: value for name, value in offered.items() if name in known}
        options |= self.options | {"alpha": alpha}
        # The PoSI constant depends on X alone, and with one seed it is computed once.
        if "seed" in known and self.source != "simultaneous":
            options.setdefault("seed", seed)
        if self.source == "oracle":
            options["mean"] = mean
        if "alpha" not in known:
            del options["alpha"]
        result = function(*inputs, **options)
        if not math.isclose(result.alpha, alpha):
            raise InputError(
                f"The method gave alpha={result.alpha:g} where the study needs {alpha:g}. "
                "Give the function an argument alpha, and pass it on."
            )
        return result


def parse_methods(methods: Any, regions: Any) -> dict[str, Method]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    if not isinstance(methods, Mapping):
        entries = list(methods)
        methods = {str(getattr(entry, "__name__", entry)): entry for entry in entries}
        if len(methods) < len(entries):
            raise InputError("Two methods have one name. Pass a dict of labels to methods.")
    if not methods:
        raise InputError('methods is empty. Name at least one, such as "calibrated".')
    return {str(label): _parse(entry, str(label), regions) for label, entry in methods.items()}


def _parse(entry: Any, label: str, regions: Any) -> Method:
    options = dict(entry) if isinstance(entry, Mapping) else {"method": entry}
    source, regions = options.pop("method", label), options.pop("regions", regions)
    if not callable(source):
        checks.choice("A method", source, (*METHODS, "oracle"))
    wanted = []
    several = isinstance(regions, Iterable) and not isinstance(regions, str)
    for region in regions if several else [regions] * (regions is not None):
        scope, _, shape = str(region).rpartition(":")
        if shape != "box":
            check_shape(shape)
        scopes = (
            [checks.choice("A region's scope", scope, (*SCOPES, "groups"))] if scope else SCOPES
        )
        wanted += [(scope, shape) for scope in scopes]
    method = Method(source, options, tuple(wanted))
    checks.keywords(f"The method {label!r}", options, method.function)
    if source in FOR_TREATMENTS and "treatment" not in options:
        raise InputError(
            f"{source} needs treatment, a column's position: "
            f"methods={{{source!r}: {{'treatment': 0}}}} (--methods {source}:treatment=0)."
        )
    return method
