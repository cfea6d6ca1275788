"""Parquet files and folders, which are read a batch at a time."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

import pyarrow as pa

from kgraph._advice import argument
from kgraph.data.cleaning.cells import Frame
from kgraph.data.cleaning.spelling import respelt
from kgraph.data.sources.folders import live_files
from kgraph.data.sources.frames import from_arrow, without_views
from kgraph.data.sources.inquiry import Inquiry
from kgraph.data.sums import map_reduce
from kgraph.errors import DataError

T = TypeVar("T")

BATCH_ROWS = 65_536
RESIDENT_CELLS = 2**24  # a table up to this size, 128 MB of floats, is read once and kept

_NO_KEY = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".parquet", ".parq", ".pq")


@dataclass(frozen=True)
class _File:
    path: Path
    types: Mapping[str, Any]
    keys: Mapping[str, Any]  # Arrow scalars, for the columns that only its folders' names hold


class ParquetFiles:
    """A file, or a folder of them in natural order whose `key=value` subfolders are columns too."""

    def __init__(self, path: Path, inquiry: Inquiry) -> None:
        from pyarrow.parquet import read_metadata

        if not path.exists():
            raise DataError(f"There is no file or folder '{path}'. Check the path.")
        self._path, self._inquiry, self._files, self._rows = path, inquiry, list[_File](), 0
        self._categorical = set[str]()  # the columns that were saved so, though their categories were not
        for file, keys in _partitions(path, inquiry).items():
            with _reading(file):
                metadata = read_metadata(file)
                schema = metadata.schema.to_arrow_schema()
                types = {field.name: field.type for field in schema}
                self._categorical |= _lost_categories(schema)
            if metadata.num_rows:
                own = {name: key for name, key in keys.items() if name not in types}
                self._files.append(_File(file, types | {name: key.type for name, key in own.items()}, own))
                self._rows += metadata.num_rows
        if not self._rows:
            raise DataError(f"'{path}' holds no rows of Parquet data. Check the path.")
        self._stored = list(dict.fromkeys(name for file in self._files for name in file.types))
        self.names = respelt(self._stored, inquiry.wanted or ())

    def doubt_order(self, name: str) -> None:
        """Say so if a column that results lie along had an order of its own, which the files do not hold."""
        stored = dict(zip(self.names, self._stored, strict=True)).get(name)
        fact = f"The levels of '{name}' are taken in sorted order, and the first is the default reference."
        remedy = f"Name the reference, or list the levels in {argument('at')}."
        if stored in self._categorical:
            cause = "It was a categorical, but Parquet keeps their order only for text inside the files."
            self._inquiry.note(f"{fact} {cause} {remedy}", grave=True)
        elif any(stored in file.keys for file in self._files):
            self._inquiry.note(f"{fact} The names of folders keep no other.")

    def frame(self, table: pa.Table) -> Frame:
        """Numbers that were saved as categories are labels again, unless the model needs numbers."""
        frame = dict(from_arrow(table, table.schema.names))
        for name, stored in zip(self.names, self._stored, strict=True):
            if (
                name in frame
                and stored in self._categorical
                and self._inquiry.expected.get(name) != "numbers"
            ):
                frame[name] = frame[name].astype("category")
        return frame

    def take(self, names: Sequence[str]) -> "Frame | ParquetStream":
        if self._rows * len(names) > RESIDENT_CELLS:
            return ParquetStream(self, self.schema(names))
        return self.frame(self.whole(names))

    def whole(self, names: Sequence[str]) -> pa.Table:
        with _reading(self._path):
            return pa.concat_tables(self.batches(self.schema(names)))

    def schema(self, names: Sequence[str]) -> pa.Schema:
        """One type for each column, which holds what every file has in it."""
        fields = []
        for name in names:
            stored, holders = self._stored[self.names.index(name)], dict[Any, Path]()
            for file in self._files:
                if stored not in file.types:
                    raise DataError(
                        f"'{file.path}' has no column '{stored}', unlike the files beside it. Save them all "
                        "with the same columns, or move that file out of the folder."
                    )
                holders.setdefault(file.types[stored], file.path)
            if (common := _common_type(list(holders))) is None:
                where = " but ".join(f"{kind} in '{path}'" for kind, path in holders.items())
                raise DataError(f"The column '{stored}' is {where}. Save it with one type throughout.")
            fields.append((name, common))
        return pa.schema(fields)

    def batches(self, schema: pa.Schema) -> Iterator[pa.Table]:
        """Tables of bounded size, however large the row groups are."""
        from pyarrow.parquet import ParquetFile

        stored = [self._stored[self.names.index(name)] for name in schema.names]
        for file in self._files:
            inside = [name for name in stored if name not in file.keys]
            with _reading(file.path), ParquetFile(file.path, pre_buffer=False, buffer_size=2**18) as opened:
                for batch in opened.iter_batches(BATCH_ROWS, columns=inside, use_threads=False):
                    columns = [
                        batch[n] if n in inside else pa.repeat(file.keys[n], len(batch)) for n in stored
                    ]
                    yield pa.table(list(map(_cast, columns, schema.types)), schema=schema)


@dataclass(frozen=True)
class ParquetStream:
    files: ParquetFiles
    schema: pa.Schema

    def reduce(self, fn: Callable[[int, Frame], T], merge: Callable[[T, T], T]) -> T:
        batches = enumerate(self.files.batches(self.schema))
        return map_reduce(lambda item: fn(item[0], self.files.frame(item[1])), merge, batches)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"'{path}' cannot be read as Parquet: {str(error).rstrip('. ')}. Save or copy it again."
        ) from None


def _lost_categories(schema: pa.Schema) -> set[str]:
    """The columns that pandas marks as categorical, and that come back as plain values or as folders."""
    kept = {field.name for field in schema if pa.types.is_dictionary(field.type)}
    described = (schema.pandas_metadata or {}).get("columns", ())
    return {each["field_name"] for each in described if each.get("pandas_type") == "categorical"} - kept


def _partitions(root: Path, inquiry: Inquiry) -> dict[Path, dict[str, Any]]:
    """The files, each with its folders' keys."""
    if not root.is_dir():
        return {root: {}}
    with _reading(root):
        files = live_files(root, inquiry)
    texts: dict[Path, dict[str, str]] = {}
    for path in sorted(files, key=_natural):
        pairs = (part.split("=", 1) for part in path.relative_to(root).parent.parts if "=" in part)
        texts[path] = {unquote(name): unquote(text) for name, text in pairs}
    names = dict.fromkeys(name for keys in texts.values() for name in keys)
    typed = {name: _typed([keys.get(name, _NO_KEY) for keys in texts.values()]) for name in names}
    return {path: {name: typed[name][i] for name in names} for i, path in enumerate(texts)}


def _typed(keys: list[str]) -> pa.Array:
    texts = pa.array([None if key == _NO_KEY else key for key in keys], pa.string())
    for kind in (pa.int64(), pa.float64(), pa.bool_()):
        with suppress(pa.ArrowInvalid):
            if len((values := texts.cast(kind)).unique()) == len(texts.unique()):
                return values
    return texts


def _natural(path: Path) -> list[Any]:
    """A sort key that puts part.2 before part.10."""
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split(r"(\d+)", str(path)))]


def _common_type(kinds: list[Any]) -> Any:
    kinds = [without_views(pa.nulls(0, kind)).type for kind in kinds if kind != pa.null()] or [pa.null()]
    if len(set(kinds)) == 1:
        return kinds[0]
    if all(map(pa.types.is_dictionary, kinds)) and (values := _common_type([k.value_type for k in kinds])):
        return pa.dictionary(pa.int32(), values, all(kind.ordered for kind in kinds))
    kinds = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds]
    whole = (pa.types.is_boolean, pa.types.is_integer)
    families = {
        pa.int64(): whole,
        pa.float64(): (*whole, pa.types.is_floating, pa.types.is_decimal),
        pa.large_string(): (pa.types.is_string, pa.types.is_large_string, pa.types.is_binary),
        pa.timestamp("us", "UTC"): (pa.types.is_timestamp, pa.types.is_date),
        pa.duration("us"): (pa.types.is_duration,),
    }
    for common, tests in families.items():
        if all(any(test(kind) for test in tests) for kind in kinds):
            return common
    with suppress(pa.ArrowException):
        return pa.unify_schemas([pa.schema([("", k)]) for k in kinds], promote_options="permissive").types[0]
    return None


def _cast(values: Any, kind: Any) -> Any:
    values = without_views(values)
    if values.type == pa.float32() and kind == pa.float64():
        values = values.cast(pa.string())  # so that 0.1 is the same in both
    return values if values.type == kind else values.cast(kind, safe=pa.types.is_integer(kind))
