"""Least squares on a selected set of features, however it was selected."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.core.candidates import Reportable
from bayes_posi.core.selection import ALWAYS_VALID, Selection, problem_of
from bayes_posi.core.target import Target
from bayes_posi.models.selected_model import SelectedModel, regression_of


@dataclass(frozen=True, eq=False)
class LinearModel(SelectedModel):
    """The active columns, in the user's units, are `basis @ triangle`."""

    @cached_property
    def target(self) -> Target:
        basis, triangle = linalg.qr(self.design.matrix[:, self.active], mode="economic")
        return Target(self.names, basis, triangle * self.design.scales[self.active], self.penalized)

    @property
    def basis(self) -> Floats:
        return self.target.basis

    @property
    def triangle(self) -> Floats:
        return self.target.triangle

    @property
    def covariance_root(self) -> Floats:
        """Least squares on the active set is `covariance_root @ basis.T @ y`."""
        return self.target.inverse

    @property
    def response(self) -> Floats:
        """y, as the user gave it."""
        return self.design.y + self.design.response_mean

    @property
    def estimate(self) -> Floats:
        return self.target.of(self.design.y)

    @property
    def least_squares(self) -> Floats:
        """The `estimate`, with 0 for every other feature."""
        coef = np.zeros(len(self.weights))
        coef[self.active] = self.estimate
        return coef

    @property
    def residual(self) -> Floats:
        return self.design.y - self.basis @ (self.basis.T @ self.design.y)

    def on_own_rows(self) -> tuple[Floats, Floats]:
        """The basis, with any intercept, and the residual, on the user's own rows."""
        design, n = self.design, len(self.design.y)
        basis = np.column_stack([np.full((n, int(design.intercept)), n**-0.5), self.basis])
        return design.reflect(basis), design.reflect(self.residual)

    @property
    def credit(self) -> Cited:
        return Cited(
            "a linear model"
            + " with an intercept" * (self.design.summarized or self.design).intercept
        )

    def require_events(self, added: bool) -> None:
        if added:
            self.design.require_rows("An event of your own")
        if added and self.design.row_weights:
            raise InputError(
                "Your own event cannot be joined to a weighted selection. Multiply the rows of X, "
                "y and a column of ones by the roots of the weights, and select on those."
            )

    def reportable(self, max_size: int | None) -> Reportable:
        if self.design.robust:
            return super().reportable(max_size)
        columns = self.design.X[:, self.design.X.any(axis=0)]
        count = max(columns.shape[1], 1)
        size = min(rank := min(count, self.design.dimension), max_size or rank)
        if len(self.active) > size:
            raise InputError(
                f"{len(self.active)} features were selected, and max_size={max_size} covers only "
                "smaller models. Raise max_size or lam."
            )
        return Reportable(columns, count, rank, size)

    def with_one_variance(self, refusal: str) -> "LinearModel":
        return super().with_one_variance(refusal) if self.design.robust else self

    def intercept_of(self, coef: Floats) -> float:
        if self.design.summarized and self.design.summarized.intercept:
            raise InputError("Centred sums hide the intercept. It is mean(y) - mean(X) @ coef.")
        return float(self.design.response_mean - self.design.column_means @ coef)

    def target_at(self, predictor: Floats) -> Floats:
        return self.target.of(self.design.whitened(predictor))

    def large_effects(self, sigma: float) -> Floats:
        spread = max(np.linalg.norm(self.design.y), sigma * self.design.shape[0] ** 0.5)
        return spread / np.linalg.norm(self.triangle, axis=0)


def one_variance_model(selection: Selection, refusal: str) -> LinearModel:
    """For what holds only in a linear model with independent noise of one variance."""
    return regression_of(selection).with_one_variance(refusal)


def linear_model_of(selection: Selection) -> LinearModel:
    """`one_variance_model`, for what cannot follow a holdback."""
    problem_of(selection)
    return one_variance_model(
        selection,
        "This holds only for a linear model with independent noise of one variance, and the "
        f"selection is of another kind, or has other errors. {ALWAYS_VALID}. If gaps were filled, "
        'errors="constant" (--errors constant) keeps one variance.',
    )
