"""What a `Result` holds, as the package's own code sees it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.errors import InputError
from bayes_posi.core.exhibits import Choice
from bayes_posi.core.selection import Selection, provenance_of
from bayes_posi.laws.estimated_variance import Freedom
from bayes_posi.pivots.spans import Span
from bayes_posi.regions.contrasts import contrast_matrix, rows_of
from bayes_posi.regions.exact import exact_region
from bayes_posi.regions.region import Region
from bayes_posi.regions.shapes import make_region
from bayes_posi.reports.view import View, require_together
from bayes_posi.results.bootstrap import GroupTest, largest_z, normal_scores, share_reaching
from bayes_posi.results.samples import Groups, Sample

_MOST_KEPT = 500  # names of features that were left out


@dataclass(frozen=True, eq=False)
class Origin:
    """The selection behind a result, which only its report looks at.

    It shares the caller's `selection`, and so its X and y. A file or a pickle gets neither.
    """

    selection: Selection | None = None
    stored: Choice | None = None

    @property
    def choice(self) -> Choice | None:
        if self.selection is None:
            return self.stored
        provenance = provenance_of(self.selection)
        out, nearness = provenance.model.inactive, provenance.search.nearness
        if nearness is not None:
            out = out[np.argsort(-nearness[out], kind="stable")]
        out = out[:_MOST_KEPT]
        names = [provenance.model.all_names[j] for j in out]
        shares = None if nearness is None else nearness[out].tolist()
        return Choice(provenance.search.curve, names, shares)

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, (None, self.choice)

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self


class ExactEvent(NamedTuple):
    """What an exact region conditions on, with the notes that qualify it."""

    span: Span
    given: str
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Record(View):
    """A result's table, and what regions and group tests are made from.

    Attributes:
        exact: It is there if the rows are the selected coefficients.
        freedom: It is there if `exact` and `sample` take as known a covariance that was estimated.
    """

    sample: Sample | None = None
    exact: ExactEvent | None = None
    freedom: Freedom | None = None
    origin: Origin = field(default_factory=Origin)

    def can_make(self, shape: Any) -> bool:
        return (self.exact if _is_exact(shape) else self.sample) is not None

    def region(self, features: Any, shape: Any, contrast: Any = None) -> Region:
        matrix, names = contrast_matrix(
            list(self.table.index), self.features_in(features), contrast, self.words
        )
        require_together(self.settings, self.table.index[abs(matrix).sum(axis=0) > 0])
        if _is_exact(shape) and self.exact is not None:
            span, given, notes = self.exact
            return exact_region(span, given, matrix, names, self.alpha, notes, self.freedom)
        if not _is_exact(shape) and self.sample is not None:
            estimate = self.table["estimate"].to_numpy()
            draws, freedom = self.sample.deviations, self.freedom
            freedom = None if self.guarantee == "bayesian" else freedom  # it is in the model
            return make_region(draws, estimate, matrix, names, self.alpha, shape, freedom)
        if "holdback" in self.settings:
            raise InputError(
                f"This {self.method} result cannot give shape={shape!r}. After a holdback, carved "
                'and split give every shape but "exact". That one comes from split with no '
                "contrast."
            )
        raise InputError(
            f'This {self.method} result cannot give shape={shape!r}. The shape "exact" comes '
            "from polyhedral(selection) with no other options, and any shape from calibrated. "
            f"{self.words.other_shapes}"
        )

    @property
    def site_axes(self) -> dict[str, list[str]]:
        """The names of the dimensions of any variables that a user made."""
        return {} if self.sample is None else self.sample.facts().get("site_axes", {})

    def rows(self, features: Any) -> list[int]:
        return rows_of(list(self.table.index), self.features_in(features), self.words)

    def group_test(self, features: Any) -> GroupTest:
        require_together(self.settings, self.table.index[rows := self.rows(features)])
        if self.sample is not None and "standard_error" in self.table:  # a multiplier bootstrap
            estimate, errors = self.naive[:, rows]
            largest = largest_z(self.sample.comparable_chains()[0].T[rows], errors)
            score = normal_scores(estimate, errors, self.freedom and self.freedom.each[rows]).max()
            statistic = float(np.abs(estimate / errors).max())
            return GroupTest(statistic, float(share_reaching(largest, score)))
        # A group's test is kept in the settings, so a saved result has it too.
        for name, test in self.settings.get("group_tests", {}).items():
            if set(self.rows(name)) == set(rows):
                return GroupTest(**test)
        if self.exact is None:
            raise InputError(
                f"This {self.method} result has no group test for these {self.words.item}s. After "
                "a selection, use polyhedral or calibrated; after a holdback, split; and for the "
                "full model, debiased. A saved result keeps the tests of its whole groups."
            )
        return truncated_chi(self.exact, self.freedom, rows)

    def groups(self) -> Groups:
        """The draws and the estimate, as ArviZ's groups."""
        groups = {} if self.sample is None else self.sample.groups()
        return groups | {"observed_data": {"estimate": self.naive[0].copy()}}


def truncated_chi(exact: ExactEvent, freedom: Freedom | None, rows: list[int]) -> GroupTest:
    """The test of Yang et al. (2016): the exact region's p-value at the origin.

    Given its direction, and all of y that does not bear on the group, the length of the whitened
    estimate has a chi law, cut to where the selection stays as it is.
    """
    span, given, _ = exact
    picker = np.eye(len(span.estimate))[rows]
    region = exact_region(span, given, picker, [str(row) for row in rows], 0.05, (), freedom)
    triangle = linalg.rq(span.root[rows], mode="economic")[0]
    length = np.linalg.norm(linalg.solve_triangular(triangle, span.estimate[rows]))
    return GroupTest(float(length), float(region.p_value()))


def _is_exact(shape: Any) -> bool:
    return isinstance(shape, str) and shape == "exact"
