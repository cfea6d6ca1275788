"""Tables held in memory, of any library, as named pandas Series or numpy arrays."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from kgraph.data.cleaning.cells import Frame
from kgraph.errors import DataError, quoted

_STREAMS = WeakKeyDictionary[Any, Any]()


@dataclass(frozen=True)
class Opened:
    """A table's column names, and a way to take some of its columns without touching the rest."""

    names: Sequence[str]
    take: Callable[[Sequence[str]], Frame]


def open_frame(data: Any, opaque: Collection[str] = ()) -> Opened:
    """Recognise a table. Only the `opaque` columns may have more than one dimension."""
    if isinstance(data, pd.DataFrame):
        return Opened(pandas_names(data.columns, data.index.names), partial(from_pandas, data))
    if isinstance(data, xr.Dataset):
        return Opened([str(name) for name in data.variables], partial(_from_xarray, data, opaque))
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return Opened([str(name) for name in data], partial(_from_mapping, data))
    if isinstance(data, pa.RecordBatchReader):
        data = _drained(data)
    if isinstance(data, pa.Table | pa.RecordBatch):
        return Opened(data.schema.names, partial(from_arrow, data))
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return Opened(frame.collect_schema().names(), partial(_from_narwhals, frame))
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series | pa.ChunkedArray):
        with suppress(pa.ArrowException):
            return open_frame(pa.table(data))
    raise DataError(
        f"A value of type '{type(data).__name__}' is not a table with named columns. Pass a pandas, polars, "
        "Arrow or Dask frame, a dict of arrays, an xarray Dataset or a path."
    )


def _drained(stream: pa.RecordBatchReader) -> pa.Table:
    """A stream can be read only once, and a report reads its table twice. So its rows are kept."""
    if stream not in _STREAMS:
        _STREAMS[stream] = stream.read_all()
    return _STREAMS[stream]


def pandas_names(columns: Sequence[object], index: Sequence[object]) -> list[str]:
    """The columns, then the named index levels that no column hides."""
    names = [str(name) for name in columns]
    return names + [str(name) for name in index if name is not None and str(name) not in names]


def from_pandas(frame: pd.DataFrame, names: Sequence[str]) -> Frame:
    places = {str(name): place for place, name in enumerate(frame.columns)}
    levels = {str(name): level for level, name in enumerate(frame.index.names)}

    def column(name: str) -> pd.Series:
        if name not in places:
            return pd.Series(frame.index.get_level_values(levels[name]))
        series = frame.iloc[:, places[name]]
        viewed = isinstance(series.dtype, pd.ArrowDtype) and "string_view" in str(series.dtype)
        return _from_array(pa.array(series)) if viewed else series

    return {name: column(name) for name in names}


def from_arrow(table: Any, names: Sequence[str]) -> Frame:
    return {name: _from_array(table.column(name)) for name in names}


def without_views(values: Any) -> Any:
    """An Arrow array whose strings are not views, which few of Arrow's functions take."""
    kind = values.type
    if pa.types.is_string_view(kind):
        return values.cast(pa.large_string())
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        return values.cast(pa.dictionary(pa.int32(), pa.large_string(), kind.ordered))
    return values


def _from_array(values: Any) -> pd.Series:
    return without_views(values).to_pandas()


def _from_narwhals(frame: Any, names: Sequence[str]) -> Frame:
    if isinstance(frame, nw.LazyFrame):
        frame = frame.select(names).collect()
    return {name: _from_series(frame.get_column(name)) for name in names}


def _from_series(series: Any) -> Any:
    if isinstance(series.dtype, nw.Enum):
        return pd.Series(pd.Categorical(series.cast(nw.String).to_numpy(), series.dtype.categories, True))
    if series.dtype == nw.Categorical:
        return pd.Series(pd.Categorical(series.cast(nw.String).to_numpy()))
    if series.dtype in (nw.Int128, nw.UInt128):  # numpy has no such type
        return np.array(series.to_list(), dtype=object)
    return series.to_numpy()


def _from_xarray(data: xr.Dataset, opaque: Collection[str], names: Sequence[str]) -> Frame:
    variables = {str(name): variable for name, variable in data.variables.items()}
    along = next((variables[name].dims for name in names if name not in opaque), None)
    along = variables[names[0]].dims[:1] if along is None else along
    for name in names:
        dims = variables[name].dims
        if len(along) != 1 or (along[0] not in dims if name in opaque else dims != along):
            raise DataError(
                f"Variable '{name}' has the dimensions ({quoted(dims)}), but the variables used must all lie "
                "along one dimension. Flatten the Dataset with .stack() or .to_dataframe()."
            )
    return {name: _vector(variables[name].transpose(*along, ...).data, name) for name in names}


def _from_mapping(data: Mapping[Any, Any], names: Sequence[str]) -> Frame:
    given = {str(name): values for name, values in data.items()}
    frame = {name: _vector(given[name], name) for name in names}
    usual = Counter(map(len, frame.values())).most_common(1)[0][0]
    for name, column in frame.items():
        if len(column) != usual:
            other = next(other for other in frame if len(frame[other]) == usual)
            raise DataError(
                f"Column '{name}' has {len(column):,} values but '{other}' has {usual:,}. "
                "Give every column one value a row."
            )
    indexed = [name for name in names if isinstance(given[name], pd.Series)]
    for name in indexed[1:]:
        if not given[name].index.equals(given[indexed[0]].index):
            raise DataError(
                f"The Series '{indexed[0]}' and '{name}' have different indexes, so rows may not match. "
                "Align them with pandas.DataFrame(data), or pass arrays to pair them by position."
            )
    return frame


def _vector(values: Any, name: str) -> Any:
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if isinstance(values, list | tuple | range):  # numpy would turn [1, "<5"] into text
        return np.fromiter(values, dtype=object, count=len(values))
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return _from_array(values)
    if isinstance(series := nw.from_native(values, pass_through=True, allow_series=True), nw.Series):
        return _from_series(series)
    if (array := np.asarray(values)).ndim == 0:
        raise DataError(f"Column '{name}' is a single {type(values).__name__}. Give it one value a row.")
    return array
