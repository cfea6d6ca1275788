"""The fit file: netCDF, with a group for each estimand's result and one for its predictor."""

import json
from collections.abc import Mapping

import xarray as xr

from kgraph._io import StrPath, write_netcdf
from kgraph._version import __version__
from kgraph.errors import DataError, KGraphError, SpecError
from kgraph.estimation.prediction.predictor import Predictor
from kgraph.estimation.prediction.storage import records
from kgraph.formats.guards import as_path
from kgraph.results.views import opened

VERSION = 2

Parts = Mapping[str, tuple[xr.Dataset, Predictor]]  # by the estimand's name


def write(path: StrPath, parts: Parts, several: bool) -> None:
    attrs = {"content": "kgraph fit", "format_version": VERSION, "kgraph_version": __version__}
    groups = {"/": xr.Dataset(attrs=attrs | {"estimands": json.dumps(list(parts)), "several": int(several)})}
    for at, (result, predictor) in enumerate(parts.values()):
        groups |= {f"/result_{at}": result, f"/predictor_{at}": records.to_dataset(predictor)}
    checked = {
        name: {key: {"fletcher32": True} for key, variable in group.data_vars.items() if variable.ndim}
        for name, group in groups.items()
    }
    write_netcdf(as_path(path), xr.DataTree.from_dict(groups), encoding=checked)


def read(path: StrPath, kernels: records.Functions) -> tuple[Parts, bool]:
    if not isinstance(kernels, Mapping) or not all(map(callable, kernels.values())):
        raise SpecError("'kernels' is a mapping from a Custom kernel's name to its function.")
    if not (file := as_path(path).expanduser()).is_file():
        raise DataError(f"There is no file '{path}'. Give the path that the fit was saved to.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="access") as tree:
            version = _version(path, tree.attrs)
            parts = {
                name: (
                    opened(tree[f"result_{at}"].to_dataset().load().drop_encoding()),
                    records.from_dataset(tree[f"predictor_{at}"].to_dataset(), version, kernels),
                )
                for at, name in enumerate(json.loads(tree.attrs["estimands"]))
            }
            return parts, bool(tree.attrs["several"])
    except KGraphError:
        raise
    except Exception as error:  # a damaged file can fail anywhere, and in any way
        raise DataError(
            f"'{path}' cannot be opened as a fit. It is cut short, damaged or another kind of file "
            f"({type(error).__name__}: {error}). Copy it again, or save the fit anew."
        ) from error


def _version(path: StrPath, attrs: Mapping[object, object]) -> int:
    if attrs.get("content") != "kgraph fit":
        what = "a result, which cannot predict" if "kgraph_version" in attrs else "no kgraph fit"
        raise DataError(f"'{path}' holds {what}. Save one with kg.fit(...).save(path), or kgraph run --fit.")
    if (version := int(str(attrs["format_version"]))) > VERSION:
        raise DataError(
            f"'{path}' is a fit of format version {version}, but kgraph {__version__} reads "
            f"only up to {VERSION}. Upgrade kgraph to use it."
        )
    return version
