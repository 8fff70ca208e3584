"""The terms on a formula's right, as columns: first of the data, and then of any new rows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.transforms import TRANSFORMS, basis_spline, natural_cubic_spline
from formulaic.utils.stateful_transforms import stateful_eval, stateful_transform

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.design import columns
from bayes_posi.design.formula_text import alias, positions_in, restored
from bayes_posi.design.refusals import refuse_all

_ARGUMENTS = ("strata", "offset", "cluster")  # R writes these as terms


@stateful_transform
def _b_spline(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    """New rows often lie a little beyond the old, so it extends its ends, as R's does."""
    return basis_spline(x, *arguments, _state=_state, **{"extrapolation": "extend"} | options)


@stateful_transform
def _natural_spline(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    """Without the constraint its columns would add up to the intercept."""
    return natural_cubic_spline(x, *arguments, _state=_state, **{"constraints": "center"} | options)


_FUNCTIONS = {
    **TRANSFORMS,
    **dict.fromkeys(("ns", "cr", "cs"), _natural_spline),
    **{"bs": _b_spline, "sqrt": np.sqrt, "log1p": np.log1p, "factor": TRANSFORMS["C"]},
}


@contextmanager
def explained(code: object, names: Sequence[str]) -> Iterator[None]:
    """A user's formula can fail in any way, and each must be told in the user's own names."""
    try:
        with np.errstate(all="ignore"), ignoring(Warning):
            yield
    except (InputError, MemoryError):
        raise
    except NameError as error:
        mend = checks.suggestion(error.name, names)
        if error.name in _ARGUMENTS:
            mend = f"Pass it as {error.name}= (--{error.name}), and not in the formula."
        raise InputError(
            f"The formula has {error.name!r}, which is neither a column nor a function. {mend}"
        ) from None
    except Exception as error:
        cause = restored(error, names).split("\n")[0].rstrip(".")
        raise InputError(
            f"The formula fails at {restored(code, names)!r}: {cause}. Correct it. A name with "
            "spaces or signs goes in backticks, as in `blood pressure`."
        ) from None


def by_alias(data: pd.DataFrame, code: object, names: Sequence[str]) -> pd.DataFrame:
    """The columns that `code` uses, as floats or categories."""
    places, problems = positions_in(code), list[str]()
    frame = columns.understood(data[[names[j] for j in places]], "X", [], problems)
    refuse_all(problems)
    numeric = {name: float for name, dtype in frame.dtypes.items() if dtype.kind in "biuf"}
    return frame.astype(numeric).set_axis(list(map(alias, places)), axis=1)


def evaluated(code: str, frame: pd.DataFrame, names: Sequence[str], state: Any) -> pd.DataFrame:
    """On the rows that have all its columns, so that a gap spoils no knot or mean in `state`."""
    used = frame[list(map(alias, positions_in(code)))]
    rows = np.flatnonzero(used.notna().all(axis=1))
    if not len(rows):
        return pd.DataFrame()
    with explained(code, names):
        found = stateful_eval(code, _FUNCTIONS | dict(used.iloc[rows].items()), {}, state, None)
        found = getattr(found, "__wrapped__", found)
        found = np.column_stack([*found.values()]) if isinstance(found, dict) else np.asarray(found)
        values = pd.DataFrame(found, rows)
    if found.dtype.kind == "f" and (bad := ~np.isfinite(values).all(axis=1)).any():
        raise InputError(
            f"{restored(code, names)} is not a finite number in {bad.sum()} row(s), first in "
            f"{columns.places(frame.index, bad.idxmax())}, as when a logarithm is taken of 0 or "
            "less. Change that term, or correct or drop those rows."
        )
    return values


class Terms:
    """A plain column passes through as it is, and formulaic works out any other term.

    Attributes:
        sources: The columns of the data that the terms use.
        groups: The columns of each term that makes several, unless it is one category.
        role_columns: The column of the data that was the "offset" or the "exposure", if one was.
    """

    def __init__(self, text: str, terms: Sequence[Any], data: pd.DataFrame) -> None:
        self.text, self._terms, self._names = text, terms, list(data.columns)
        self.sources = [self._names[j] for j in positions_in(terms)]
        self.groups: dict[str, list[str]] = {}
        self.role_columns: dict[str, str] = {}
        made = {j for term in terms if not _is_plain(term) for j in positions_in(term)}
        # A category's own term decides how its interactions are coded.
        self._made = [term for term in terms if made.issuperset(positions_in(term))]
        frame = by_alias(data, self._made, self._names)
        for name in frame.columns[frame.isna().all()]:
            raise InputError(f"{restored(name, self._names)!r} has no values. Leave it out.")
        self._usual = {name: column.dropna().iloc[0] for name, column in frame.items()}
        self._categories = frame.select_dtypes("category")
        self._levels = {
            name: column.cat.remove_unused_categories().cat.categories
            for name, column in self._categories.items()
        }
        self._spec = ModelSpec(formula=Formula(["1", *self._made]), na_action="ignore")
        self._unrepeatable = [code for code in self._codes if not self._is_by_row(code, frame)]

    def __deepcopy__(self, memo: Any) -> Self:
        """pandas copies a frame's `attrs` at every step."""
        return self

    @property
    def _codes(self) -> list[str]:
        return list(dict.fromkeys(factor.expr for term in self._made for factor in term.factors))

    def _is_by_row(self, code: str, frame: pd.DataFrame) -> bool:
        """Whether a row's value stays the same without the rest. The first call sets the knots."""
        state = self._spec.transform_state
        whole = evaluated(code, frame, self._names, state)
        try:
            for row in whole.index[:: 1 + len(whole) // 5]:
                alone = evaluated(code, frame.iloc[[row]], self._names, state).set_axis([row])
                pd.testing.assert_frame_equal(alone, whole.loc[[row]], rtol=1e-9, atol=1e-12)
        except (AssertionError, InputError):
            return False
        return True

    def of_new_rows(self, data: pd.DataFrame) -> pd.DataFrame:
        if self._unrepeatable:
            raise InputError(
                f"{restored(self._unrepeatable[0], self._names)} depends on the other rows, so new "
                "rows cannot be coded as the old were. Use center() or scale(), or a fixed number."
            )
        for code, seen in self._categories.items():
            columns.with_levels(data[restored(code, self._names)], seen.cat.categories)
        return self.features(data)

    def features(self, data: pd.DataFrame) -> pd.DataFrame:
        """A term is missing wherever one of its columns is."""
        data = data.copy(deep=False)
        for code, levels in self._levels.items():
            name = restored(code, self._names)
            data[name] = columns.with_levels(data[name], levels)
        frame, found = by_alias(data, self._made, self._names), []
        made = self._made_columns(frame) if self._made else {}
        for term in self._terms:
            name = restored(term, self._names)
            if _is_plain(term):
                found.append(data[name])
                continue
            own = made[term].copy()
            own[frame[list(map(alias, positions_in(term)))].isna().any(axis=1).to_numpy()] = np.nan
            if (category := self._as_category(term, own)) is not None:
                found.append(category)
                continue
            found += [column.rename(self._shown(label)) for label, column in own.items()]
            if own.shape[1] > 1:
                self.groups[name] = list(map(self._shown, own))
        return pd.concat([column.reset_index(drop=True) for column in found], axis=1).set_axis(
            data.index
        )

    def _made_columns(self, frame: pd.DataFrame) -> dict[Any, pd.DataFrame]:
        values = {
            c: evaluated(c, frame, self._names, self._spec.transform_state) for c in self._codes
        }
        with explained(" + ".join(map(str, self._made)), self._names):
            whole = frame.fillna(self._usual).reset_index(drop=True)
            matrix = self._spec.get_model_matrix(whole, context=_FUNCTIONS)
        self._spec, table = matrix.model_spec, pd.DataFrame(matrix.__wrapped__).astype(float)
        for code, own in values.items():  # formulaic would put any other level with the baseline
            if len(known := self._known_levels(code)) and len(own):
                columns.with_levels(own[0].rename(restored(code, self._names)), known)
        return {term: table.iloc[:, places] for term, places in self._spec.term_indices.items()}

    def _known_levels(self, code: str) -> list[Any]:
        return self._spec.encoder_state.get(code, (None, {}))[1].get("categories", [])

    def on_rows(self, kept: Bools) -> Self:
        """For a fit to just these rows. A level that only the others had is then unseen."""
        found, rows = copy(self), self._categories[kept]
        found._categories = rows.apply(lambda column: column.cat.remove_unused_categories())
        return found

    def _as_category(self, term: Any, own: pd.DataFrame) -> pd.Series | None:
        """A category that is coded against a baseline is left for the design to code."""
        code = term.factors[0].expr
        by_label = {f"{code}[T.{k}]": columns.level_name(k) for k in self._known_levels(code)}
        coded = [by_label.pop(label, None) for label in own]
        if len(term.factors) > 1 or None in coded or len(by_label) != 1:
            return None
        codes = np.nan_to_num(own.to_numpy() @ np.arange(1, len(coded) + 1), nan=-1).astype(int)
        category = pd.Categorical.from_codes(codes, [*by_label.values(), *coded])
        return pd.Series(category, name=self._shown(code))

    def _shown(self, label: str) -> str:
        """C(site, ...)[T.north] is shown as site[north], as it is without a formula."""
        label = re.sub(r"\[T\.(-?\d+)\.0\]", r"[\1]", label).replace("[T.", "[")
        plain = {str(term) for term in self._made if _is_plain(term)}
        for code in self._codes:
            wrapped = re.fullmatch(r"(?:C|factor)\((_column_\d+_)(,.*)?\)", code)
            if wrapped and wrapped[1] not in plain:
                label = label.replace(code, wrapped[1])
        return restored(label, self._names)


def _is_plain(term: Any) -> bool:
    return [str(term)] == list(map(alias, positions_in(term)))
