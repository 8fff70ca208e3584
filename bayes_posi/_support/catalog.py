"""The selectors and methods that can be asked for by name. Only names, so `--help` is quick."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

SELECTORS = (
    *("lasso", "sqrt_lasso", "thresholded_lasso", "cv_lasso", "elastic_net"),
    *("stepwise", "lar", "marginal_screening", "group_lasso"),
)
ROW_BY_ROW = ("regression_tree",)  # these take X and y too, but nothing can be sampled after them
AFTER_SELECTION = (
    *("randomized", "calibrated", "plug_in", "conservative", "posterior"),
    *("polyhedral", "stable", "truncated_t", "naive", "simultaneous", "hybrid"),
    *("carved", "split"),
)
AFTER_ESTIMATES = (
    *("polyhedral", "hybrid", "calibrated", "randomized", "posterior"),
    *("naive", "simultaneous", "carved", "split"),
)
FULL_MODEL = ("debiased", "ridge_projection", "multi_split", "lasso_bootstrap")
FOR_TREATMENTS = ("double_selection", "double_ml")
METHODS = (*AFTER_SELECTION, *FULL_MODEL, *FOR_TREATMENTS)
USUAL_SELECTORS = {"truncated_t": "sqrt_lasso"}  # for any other method it is the lasso
MEAN_SETS = ("selected", "stein", "full")


def default_method(treatment: Any = None, holdback: Any = None, select: Any = None) -> str:
    if treatment is not None:
        return "double_selection"
    return "carved" if holdback else "polyhedral" if select in ROW_BY_ROW else "calibrated"


def function_named(name: str) -> Callable[..., Any]:
    return getattr(import_module("bayes_posi"), name)
