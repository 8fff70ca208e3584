"""The methods whose numbers have been corrected since a study may have stored them."""

from typing import Any

from bayes_posi.studies.methods import Method
from bayes_posi.studies.scenarios import Scenario


def _rare_selections(method: Method, scenario: Scenario) -> bool:
    return method.source == "calibrated" or callable(method.source)  # which may call any method


def _estimated_covariance(method: Method, scenario: Scenario) -> bool:
    options = {"cluster": scenario.clusters, **scenario.options, **method.options}
    robust = options.get("errors") == "robust" or options.get("robust", False)
    estimated = scenario._responses.has_sigma and not (scenario.known_sigma or method.takes_data)
    return robust or estimated or options["cluster"] is not None


# Only ever append: a record holds the length that this had when the record was computed.
CORRECTED = (_rare_selections, _estimated_covariance)

_KEY = "corrections"


def stamped(record: dict[str, Any]) -> dict[str, Any]:
    return record | {_KEY: len(CORRECTED)}


def is_outdated(record: dict[str, Any], method: Method, scenario: Scenario) -> bool:
    return any(applies(method, scenario) for applies in CORRECTED[record.get(_KEY, 0) :])
