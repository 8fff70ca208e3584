"""A regression on the selected features, whatever its likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.core.candidates import Candidates
from bayes_posi.core.exhibits import Search
from bayes_posi.core.selection import ALWAYS_VALID, Selection, provenance_of
from bayes_posi.design.design import Design
from bayes_posi.design.frames import refuse_other_indexes
from bayes_posi.families.by_name import LINEAR

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class SelectedModel(Candidates):
    """The `active` columns of a design. A penalty weight of 0 marks one that was kept by design."""

    design: Design
    active: Ints
    weights: Floats

    @property
    def family(self) -> Any:
        """Its name, or the user's function."""
        return LINEAR

    @property
    def all_names(self) -> tuple[str, ...]:
        return self.design.names

    @property
    def names(self) -> list[str]:
        return [self.design.names[j] for j in self.active]

    @property
    def candidates(self) -> int:
        return len(self.weights)

    @property
    def penalized(self) -> Bools:
        return self.weights[self.active] > 0

    @cached_property
    def inactive(self) -> Ints:
        return super().inactive

    @property
    def tally(self) -> str:
        return "{} of {p} features on {n} rows".format(len(self.active), **data_facts(self.design))

    @property
    def facts(self) -> dict[str, Any]:
        return {
            "penalty_weights": not np.isin(self.weights, (0, 1)).all(),
            "unpenalized": int(np.sum(~self.penalized)),
            **data_facts(self.design),
        }

    def require_events(self, added: bool) -> None:
        raise InputError(f"Only a linear model's event is a set of responses. {ALWAYS_VALID}.")

    def mean(self, predictor: Floats) -> Floats:
        """That of the response."""
        return predictor

    def offset_of(self, rows: pd.DataFrame, roles: Mapping[str, Any]) -> Floats:
        """That of new rows, from the `roles` that the user gave for them or else from a column."""
        found = np.zeros(len(rows))
        terms = self.design.coding.terms
        for role, value in roles.items():
            if role not in self.design.beside:
                if value is not None:
                    raise InputError(f"The fit had no {role}, so new rows take none. Leave it out.")
                continue
            if value is None and (value := terms and terms.role_columns.get(role)) not in rows:
                continue
            if isinstance(value, str):
                checks.positions(role, value, list(rows), "a column of the new rows")
                value = rows[value]
            refuse_other_indexes({"X": rows, role: value})
            values = checks.vector(
                role, value if np.ndim(value) else [value] * len(rows), len(rows)
            )
            if role == "exposure" and (values <= 0).any():
                raise InputError(f"exposure must be above 0; got {values.min():g}.")
            found += np.log(values) if role == "exposure" else values
        return found

    def with_one_variance(self, refusal: str) -> Any:
        """Itself, if it is a `LinearModel` with independent noise of one variance."""
        raise InputError(refusal)

    def plot(self, search: Search, noisy: bool, ax: Any) -> "Axes":
        from bayes_posi.reports.path_plot import path_plot

        if search.path is None:
            raise InputError(
                "A selection by your own event has no path. For its intervals, use Result.plot."
            )
        return path_plot(search.path(), search.curve, self.names, noisy, ax)


def regression_of(selection: Selection) -> SelectedModel:
    """For what needs an X and a y."""
    model = provenance_of(selection).model
    if not isinstance(model, SelectedModel):
        raise InputError(
            f"This needs a fitted model; {selection.selector} has only estimates. Use polyhedral, "
            "or carved after a holdback."
        )
    return model


def data_facts(design: Design) -> dict[str, Any]:
    n, p = design.shape
    real = design.summarized or design
    scaled = real.standardize if isinstance(real.standardize, bool) else "by a scaler"
    return {
        "n": n,
        "dropped": int(np.sum(~design.kept)),
        "p": p,
        "intercept": real.intercept,
        "standardize": scaled,
        "weighted": design.row_weights is not None,
        **design.coding.facts,
        **(design.effects.facts if design.effects else {}),
    }
