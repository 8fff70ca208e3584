"""The inference methods by name. Each is imported only when asked for, so `--help` is quick."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

AFTER_SELECTION = (
    *("randomized", "calibrated", "plug_in", "conservative", "posterior"),
    *("polyhedral", "stable", "truncated_t", "naive", "simultaneous"),
)
FULL_MODEL = ("debiased", "ridge_projection", "multi_split", "lasso_bootstrap")
METHODS = (*AFTER_SELECTION, *FULL_MODEL)


def method_named(name: str) -> Callable[..., Any]:
    module = "simultaneous" if name == "naive" else name
    return getattr(import_module(f"bayes_posi.methods.{module}"), name)
