"""Results as netCDF files: ArviZ's groups, and a JSON record of all that is not an array."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from bayes_posi import __version__
from bayes_posi._support.errors import InputError
from bayes_posi._support.writing import as_path, replacing
from bayes_posi.results.samples import Groups
from bayes_posi.sampling.arviz_bridge import Names, datasets

FORMAT_VERSION = 3

_VERSION_KEY, _RECORD_KEY = "bayes_posi_format", "bayes_posi_record"
_ENGINE = "h5netcdf"
_UNRECORDED_RELEASE = "0.1.0"  # every later one names itself in the settings
_OVERSTATED = ": they cover on average over the prior"  # that release left out when they do


def write(
    path: Any,
    groups: Groups,
    names: list[str],
    record: dict[str, Any],
    site_axes: Names | None = None,
) -> None:
    import xarray as xr

    # netCDF cannot hold these characters in a label; the record keeps the names as they are.
    labels = [name.encode(errors="replace").decode().replace("\0", " ") for name in names]
    found = datasets(groups, {"feature": labels}, site_axes)
    tree = xr.DataTree.from_dict(found)
    tree.attrs = {
        _VERSION_KEY: FORMAT_VERSION,
        "bayes_posi_version": __version__,
        _RECORD_KEY: json.dumps(record),
    }
    checksums = {
        f"/{group}": {name: {"fletcher32": True} for name, v in variables.items() if v.size}
        for group, variables in groups.items()
    }
    # HDF5 crashes the process if a write fails, so it never sees the disk.
    image = io.BytesIO()
    tree.to_netcdf(image, engine=_ENGINE, encoding=checksums)
    with replacing(path) as partial:
        partial.write_bytes(image.getvalue())  # a view kept by a traceback crashes Python 3.12


def read(path: Any) -> tuple[Groups, dict[str, Any], int]:
    """The arrays, the record, and the version of their format."""
    import xarray as xr

    path = as_path(path)
    try:
        with path.open("rb") as file:
            if file.read(8) != b"\x89HDF\r\n\x1a\n":
                raise _foreign(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        with xr.open_datatree(path.resolve(), engine=_ENGINE, phony_dims="access") as tree:
            _check_version(tree.attrs.get(_VERSION_KEY), path)
            groups = {
                name: {str(k): np.asarray(v) for k, v in child.data_vars.items()}
                for name, child in tree.children.items()
            }
            record = json.loads(tree.attrs[_RECORD_KEY])
            record["settings"].setdefault("version", _UNRECORDED_RELEASE)
            record["footer"] = record["footer"].replace(_OVERSTATED, "")
            return groups, record, int(tree.attrs[_VERSION_KEY])
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise damaged(path, error) from None


def damaged(path: Any, error: Exception) -> InputError:
    return InputError(
        f"{path} is truncated or damaged ({type(error).__name__}: {error}). "
        "Copy it again, or make the result again and save it."
    )


def _foreign(path: Path) -> InputError:
    return InputError(f"{path} is not a saved bayes_posi result. Load a file from Result.save.")


def _check_version(version: Any, path: Path) -> None:
    if version is None:
        raise _foreign(path)
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format {version}, and bayes_posi {__version__} reads formats "
            f"up to {FORMAT_VERSION}. Upgrade bayes_posi."
        )
