"""How one cell of a study makes its data and selects on them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.catalog import SELECTORS, function_named
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection, require_selection
from bayes_posi.design.added_noise import checked_share
from bayes_posi.design.feature_names import by_name
from bayes_posi.design.frames import Data, checked_data
from bayes_posi.design.groups import groups_of, spread_over
from bayes_posi.families.by_name import LINEAR, family_of, is_linear
from bayes_posi.models.selected_model import regression_of
from bayes_posi.solvers.plain_lasso import penalty_weights_of
from bayes_posi.solvers.working_sets import score_size
from bayes_posi.studies.fingerprint import fingerprint
from bayes_posi.studies.responses import (
    Responses,
    checked_noise,
    cluster_codes,
    draw_noise,
    responses_for,
    shared,
)

DESIGNS = {"identity": 0.0, "toeplitz": 0.5, "exponential_decay": 0.4, "equicorrelated": 0.7}

_RULES = ("cv1se", "cvmin", "theory")
# The fields that a simulated data set depends on. Add a new one here if it changes X or y.
_DATA_FIELDS = (
    *("design", "rho", "n", "p", "signal", "sparsity", "placement", "noise", "sigma"),
    *("clusters", "family", "event_rate", "outcome"),
)
# Format 1 of a study's store has these in every key. Never change them: any later field enters a
# key, and the data's seed, only where it is off its default, so that older studies keep theirs.
_FORMAT_1_FIELDS = (
    *("design", "rho", "n", "p", "signal", "sparsity", "placement", "noise", "sigma"),
    *("known_sigma", "selector", "lam", "lam_share", "options"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """One cell of a study.

    Attributes:
        design: "identity", "toeplitz", "exponential_decay" or "equicorrelated", drawn anew for each
            data set; or an X of your own, which stays fixed and sets `n` and `p`.
        rho: The design's correlation; by default 0.5, 0.4 and 0.7 for the last three.
        n: The number of rows.
        p: The number of features.
        signal: The true coefficients: a tuple of bounds to draw them uniformly from, one number
            for all of them, or an array with a value for each of the p features.
        sparsity: How many true coefficients there are, unless `signal` is an array.
        placement: Whether they are the "first" features or "spread" evenly.
        noise: "normal", "t" (5 degrees of freedom), "skewed" (centred exponential), or "unequal",
            whose variance grows with the square of the feature with the largest coefficient. Or
            an array of residuals, which are multiplied by a normal draw for each row or cluster.
        clusters: How many clusters the rows fall in, or a label for each row. Within one, the noise
            and a simulated design's features have correlation 0.5. The selector gets the labels,
            unless `options` has `cluster=None`.
        family: Any that `lasso` takes. Only "gaussian" has a `noise` and a `sigma`.
        event_rate: The mean number of events a row: by default 0.5 for "logistic", 2 for
            "poisson" and 0.7 for "cox".
        outcome: More about those responses: `dispersion` (variance over mean) for "poisson", and
            `distinct_times` (which makes ties) for "cox".
        sigma: The noise's standard deviation.
        known_sigma: If False, the selector estimates sigma.
        selector: The name of a selector, or your own function from (X, y) to a `Selection`. It is
            also passed `lam`, `sigma` and `seed`, if it has such arguments.
        lam: A number or a rule's name; by default the selector's own.
        lam_share: In place of `lam`, a share of the smallest penalty that selects nothing.
        holdback: The share of the information that the selector does not see. Each data set has
            added noise of its own.
        options: Other arguments for the selector, such as `intercept` or `steps`.
        must_select: Whether a data set on which nothing is selected is drawn again, up to 200
            times. A study of a rare selection needs that.
        name: A label for tables.
    """

    design: Any = "toeplitz"
    rho: float | None = None
    n: int = 100
    p: int = 200
    signal: Any = (-1.0, 1.0)
    sparsity: int = 5
    placement: str = "first"
    noise: Any = "normal"
    clusters: Any = None
    family: Any = LINEAR
    event_rate: float | None = None
    outcome: Mapping[str, Any] = field(default_factory=dict)
    sigma: float = 1.0
    known_sigma: bool = True
    selector: Any = "lasso"
    lam: float | str | None = None
    lam_share: float | None = None
    holdback: float = 0.0
    options: Mapping[str, Any] = field(default_factory=dict)
    must_select: bool = False
    name: str = ""

    _item: ClassVar[str] = "feature"
    _refusals: ClassVar[tuple[type[Exception], ...]] = ()  # that only mean "nothing is selected"

    def __post_init__(self) -> None:
        for name, value in (self._checked_data() | self._checked_selection()).items():
            object.__setattr__(self, name, value)
        if "family" in self.options:
            raise InputError("family decides the data too. Pass it as a field, and not in options.")
        self._responses.check(self.noise, self.selector)

    @property
    def _responses(self) -> Responses:
        kind = responses_for(self.family)
        return kind(self.family, self.n, self.sigma, self.event_rate, self.outcome, self.options)

    def _predictor(self, X: Floats, coef: Floats) -> Floats:
        """The true linear predictor, with any intercept."""
        return self._responses.predictor(X @ coef)

    def _target(self, selection: Selection, predictor: Floats) -> Floats:
        return self._responses.target(selection, predictor)

    def _oracle_mean(self, selection: Selection, predictor: Floats) -> Floats:
        return self._responses.oracle_mean(selection, predictor)

    def _selected_columns(self, selection: Selection, coef: Floats) -> tuple[Ints, Bools]:
        """The places in X of the selected features, and whether each has an effect.

        A column that stands in for a collinear one, which was dropped, has that one's effect too.
        """
        design = regression_of(selection).design
        spares = [spare.position for spare in design.spares]
        every = np.arange(len(design.names) + len(spares))
        columns = np.delete(every, spares)[selection.active_set]
        proxies = [k for spare in design.spares if coef[spare.position] for k in spare.made_of]
        is_proxy = np.array([name in proxies for name in selection.selected], dtype=bool)
        return columns, (coef[columns] != 0) | is_proxy

    def _checked_data(self) -> dict[str, Any]:
        clean: dict[str, Any] = {"sigma": checks.positive("sigma", self.sigma)}
        if isinstance(self.design, str):
            checks.choice("design", self.design, DESIGNS)
            n, p = checks.count("n", self.n, 3), checks.count("p", self.p, 1)
        else:
            rows = np.zeros(np.shape(self.design)[:1])
            asked = not isinstance(self.options, Mapping) or self.options.get("intercept", True)
            has_no_level = not is_linear(self.family) and not family_of(self.family).has_intercept
            data = checked_data(self.design, rows, intercept=bool(asked or has_no_level))
            X, names = data.X, data.names
            clean["design"], (n, p) = np.ascontiguousarray(X), X.shape
            # The names are not kept, so what refers to them is put in order now.
            clean["signal"] = by_name("signal", self.signal, names, 0.0)
            if isinstance(self.options, Mapping):
                clean["options"] = self._options_by_place(data)
        if self.rho is not None:
            rho = checks.finite_array("rho", self.rho)
            clean["rho"] = rho.tolist()
            if rho.ndim or not 0 <= rho < 1:
                raise InputError(f"rho must be at least 0 and below 1; got {self.rho!r}.")
        signal = checks.finite_array("signal", clean.get("signal", self.signal))
        if isinstance(self.signal, tuple) and signal.shape == (2,):
            clean["signal"] = tuple(sorted(signal.tolist()))
        elif signal.shape in ((), (p,)):
            clean["signal"] = signal if signal.ndim else float(signal)
        else:
            raise InputError(
                f"signal must be a number, a tuple of two bounds, or an array of {p} coefficients; "
                f"got shape {signal.shape}."
            )
        checks.choice("placement", self.placement, ("first", "spread"))
        clean["noise"] = checked_noise(self.noise, n)
        if self.clusters is not None:
            codes = cluster_codes(self.clusters, n)
            clean["clusters"] = codes if np.ndim(self.clusters) else int(self.clusters)
        clean["sparsity"] = min(checks.count("sparsity", self.sparsity, 0), p)
        return clean | {"n": n, "p": p}

    def _options_by_place(self, data: Data) -> Mapping[str, Any]:
        options, groups = dict(self.options), {}
        if (
            isinstance(self.selector, str)
            and "groups" in inspect.signature(self._function).parameters
        ):
            groups = groups_of(options.get("groups"), data.names, data.categories)
            options["groups"] = list(groups.values())
        if "penalty_weights" in options:
            weights = spread_over(groups, data.names, options["penalty_weights"])
            options["penalty_weights"] = penalty_weights_of(weights, data.names)
        return options

    def _checked_selection(self) -> dict[str, Any]:
        checks.flag("known_sigma", self.known_sigma)
        checks.flag("must_select", self.must_select)
        known = inspect.signature(self._function).parameters
        checks.keywords("options", self.options, self._function, ("lam", "sigma", "seed"))
        if checked_share(self.holdback):
            checks.keywords("The selector", {"holdback": 0, "seed": 0}, self._function)
        supplied = {*list(known)[:2], *self.options, "sigma", "seed"}
        supplied |= set() if self.lam is None else {"lam"}
        for name in known.keys() - supplied:
            if known[name].default is known[name].empty and not str(known[name]).startswith("*"):
                raise InputError(
                    f"The selector needs {name}. Pass lam as a field, and others in options."
                )
        if self.lam_share is not None:
            if self.lam is not None or self.selector != "lasso":
                raise InputError("lam_share takes the place of lam, for the lasso only.")
            return {"lam_share": checks.positive("lam_share", self.lam_share)}
        if "lam" not in known:
            if self.lam is not None:
                raise InputError("This selector has no lam. Leave it out.")
            return {}
        lam = known["lam"].default if self.lam is None else self.lam
        if isinstance(lam, str):
            # A selector whose own rule is the theory has no cross-validation.
            by_theory = isinstance(self.selector, str) and known["lam"].default == "theory"
            rules = ["theory"] if by_theory else _RULES
            return {"lam": checks.choice("lam, if not a number,", lam, rules)}
        return {"lam": checks.positive("lam", lam)}

    @property
    def _function(self) -> Callable[..., Selection]:
        if callable(self.selector):
            return self.selector
        return function_named(checks.choice("selector", self.selector, SELECTORS))

    @property
    def _codes(self) -> Ints | None:
        clusters = self.options.get("cluster") if self.clusters is None else self.clusters
        return None if clusters is None else cluster_codes(clusters, self.n)

    @property
    def _held_back(self) -> bool:
        return bool(self.options.get("holdback", self.holdback))

    def _identity(self, data_only: bool = False) -> dict[str, Any]:
        """What the numbers depend on. Cells that differ only in selection share their data."""
        identity = {}
        for entry in fields(self):
            if entry.name != "name" and (entry.name in _DATA_FIELDS or not data_only):
                value = fingerprint(getattr(self, entry.name))
                if entry.name in _FORMAT_1_FIELDS or not _is_default(entry, value):
                    identity[entry.name] = value
        return identity

    def _labels(self) -> dict[str, Any]:
        labels = {f.name: getattr(self, f.name) for f in fields(self)}
        for name, value in labels.items():
            if isinstance(value, np.ndarray):
                labels[name] = f"own {fingerprint(value)[:6]}"
            elif callable(value):
                labels[name] = getattr(value, "__name__", "own")
            elif isinstance(value, tuple | Mapping):
                labels[name] = str(fingerprint(value))
        return labels

    def _draw(self, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """X, the true coefficients, and y."""
        X, coef, codes = self.design, self.signal, self._codes
        if isinstance(X, str):
            root = _covariance_root(X, DESIGNS[X] if self.rho is None else self.rho, self.p)
            X = shared(rng.standard_normal((self.n, self.p)), codes, rng)
            X = X if root is None else X @ root.T
        if not isinstance(coef, np.ndarray):
            values = coef
            if isinstance(coef, tuple):
                values = rng.uniform(coef[0], coef[1], self.sparsity)
            step = self.p // max(self.sparsity, 1) if self.placement == "spread" else 1
            coef = np.zeros(self.p)
            coef[step * np.arange(self.sparsity)] = values
        noise = draw_noise(self.noise, X[:, np.abs(coef).argmax()], codes, rng)
        return X, coef, self._responses.draw(X @ coef, noise, rng)

    def _for_full_model(self) -> dict[str, Any]:
        """What a method that makes its own first fit may know."""
        self._responses.require_full_model()
        known = {"cluster": self._codes} | {
            k: self.options[k]
            for k in ("intercept", "sample_weight", "errors", "cluster")
            if k in self.options
        }
        return known | ({"sigma": self.sigma} if self.known_sigma else {})

    def _select(self, X: Floats, y: Floats, seed: int) -> Selection:
        select, has_sigma = self._function, self._responses.has_sigma
        known = inspect.signature(select).parameters
        offered = {"lam": self.lam, "seed": seed, "cluster": self._codes, "family": self.family}
        offered["sigma"] = self.sigma if self.known_sigma and has_sigma else None
        wanted = {name: value for name, value in offered.items() if name in known}
        wanted |= {"holdback": self.holdback} if self.holdback else {}
        wanted |= self.options
        if self.lam_share is not None:
            # Unless it scales the added noise, sigma has no bearing here and need not be estimated.
            quick = {"sigma": 1} if has_sigma and not self._held_back else {}
            nothing = select(X, y, **wanted | quick | {"lam": 1e100})
            largest = score_size(nothing.subgradient, "positive" in nothing.settings).max()
            wanted["lam"] = float(self.lam_share * 1e100 * largest)
        return require_selection(select(X, y, **wanted))


def _is_default(entry: Field, value: Any) -> bool:
    """Whether the fingerprint `value` is that of the field's default."""
    default = entry.default if entry.default_factory is MISSING else entry.default_factory()
    return default is not MISSING and bool(value == fingerprint(default))


@lru_cache(maxsize=4)
def _covariance_root(design: str, rho: float, p: int) -> Floats | None:
    if design == "identity":
        return None
    lags = np.abs(np.arange(p)[:, None] - np.arange(p))
    covariance = rho ** (np.minimum(lags, 1) if design == "equicorrelated" else lags)
    return np.linalg.cholesky(np.linalg.inv(covariance) if "decay" in design else covariance)
