"""The families other than the linear model, by the names that users give them."""

from typing import Any

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.families.cox import Cox
from bayes_posi.families.family import Family
from bayes_posi.families.from_numpyro import GAMMA, NEGATIVE_BINOMIAL, ORDINAL, STUDENT_T
from bayes_posi.families.logistic import Logistic
from bayes_posi.families.poisson import Poisson

# Each is a subclass of `Likelihood`, or a `Family`.
FAMILIES: dict[str, Any] = {
    **{"logistic": Logistic, "poisson": Poisson, "cox": Cox},
    **{"negative_binomial": NEGATIVE_BINOMIAL, "ordinal": ORDINAL},
    **{"student_t": STUDENT_T, "gamma": GAMMA},
}
LINEAR = "gaussian"


def is_linear(family: Any) -> bool:
    """It refuses what is neither a family's name nor a function."""
    if isinstance(family, type):
        raise InputError(
            f"family must be a name or a function, and not the class {family.__name__}. Write one "
            "from the linear predictor to it, as in lambda eta: dist.Poisson(jnp.exp(eta))."
        )
    return not callable(family) and checks.choice("family", family, [LINEAR, *FAMILIES]) == LINEAR


def family_of(family: Any) -> Any:
    return Family.of_function(family) if callable(family) else FAMILIES[family]


def name_of(family: Any) -> str:
    return family if isinstance(family, str) else "custom"
