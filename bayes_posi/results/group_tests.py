"""Tests that all the coefficients of a group are 0."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi.laws.estimated_variance import Freedom
from bayes_posi.pivots.spans import Span
from bayes_posi.regions.exact import exact_region
from bayes_posi.results.bootstrap import GroupTest

Tester = Callable[[list[int]], GroupTest]  # from rows of the selected coefficients


def truncated_chi(span: Span, given: str, freedom: Freedom | None, rows: list[int]) -> GroupTest:
    """The test of Yang et al. (2016): the exact region's p-value at the origin.

    Given its direction, and all of y that does not bear on the group, the length of the whitened
    estimate has a chi law, cut to where the selection stays as it is.
    """
    picker = np.eye(len(span.estimate))[rows]
    region = exact_region(span, given, picker, [str(row) for row in rows], 0.05, (), freedom)
    return GroupTest(_length(span.estimate, span.root, rows), float(region.p_value()))


def group_facts(
    groups: Mapping[str, list[str]], names: list[str], test: Tester | None
) -> dict[str, Any]:
    """For a result's settings: the groups among its rows, and a test of each that has several."""
    places = {name: row for row, name in enumerate(names)}
    found = {name: [k for k in features if k in places] for name, features in groups.items()}
    facts: dict[str, Any] = {"groups": {name: kept for name, kept in found.items() if kept}}
    if test is not None:
        facts["group_tests"] = {
            name: test([places[k] for k in kept])._asdict()
            for name, kept in found.items()
            if len(kept) > 1
        }
    return facts


def _length(estimate: Floats, root: Floats, rows: list[int]) -> float:
    triangle = linalg.rq(root[rows], mode="economic")[0]
    return float(np.linalg.norm(linalg.solve_triangular(triangle, estimate[rows])))
