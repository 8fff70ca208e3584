"""What a `Result` holds, as the package's own code sees it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bayes_posi._support.errors import InputError
from bayes_posi.laws.estimated_variance import Freedom
from bayes_posi.pivots.spans import Span
from bayes_posi.regions.contrasts import contrast_matrix, rows_of
from bayes_posi.regions.exact import exact_region
from bayes_posi.regions.region import Region
from bayes_posi.regions.shapes import make_region
from bayes_posi.reports.view import View
from bayes_posi.results.bootstrap import GroupTest
from bayes_posi.results.group_tests import truncated_chi
from bayes_posi.results.origin import Origin
from bayes_posi.results.samples import Groups, Sample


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
            list(self.table.index), self.features_in(features), contrast
        )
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
            "For the full model, debiased gives every shape but that one. A saved result keeps "
            "the event of a lasso only."
        )

    @property
    def site_axes(self) -> dict[str, list[str]]:
        """The names of the dimensions of any variables that a user made."""
        return {} if self.sample is None else self.sample.facts().get("site_axes", {})

    def rows(self, features: Any) -> list[int]:
        return rows_of(list(self.table.index), self.features_in(features))

    def selective_test(self, features: Any) -> GroupTest:
        """A group's test is kept in the settings, so a saved result has it too."""
        rows = self.rows(features)
        for name, test in self.settings.get("group_tests", {}).items():
            if set(self.rows(name)) == set(rows):
                return GroupTest(**test)
        if self.exact is None:
            raise InputError(
                f"This {self.method} result has no group test for these features. After a "
                "selection, use polyhedral or calibrated; after a holdback, split; and for the "
                "full model, debiased. A saved result keeps the tests of its whole groups."
            )
        return truncated_chi(self.exact.span, self.exact.given, self.freedom, rows)

    def groups(self) -> Groups:
        """ArviZ's."""
        groups = {} if self.sample is None else self.sample.groups()
        return groups | {"observed_data": {"estimate": self.naive[0].copy()}}


def _is_exact(shape: Any) -> bool:
    return isinstance(shape, str) and shape == "exact"
