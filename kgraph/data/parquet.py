"""Parquet files and folders, read a batch at a time so that no pass holds the whole table."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from kgraph.data.frames import Frame, from_arrow
from kgraph.data.sums import map_reduce
from kgraph.errors import DataError

T = TypeVar("T")

BATCH_ROWS = 65_536
RESIDENT_CELLS = 2**24  # a table up to this size, 128 MB of floats, is read once and kept


class ParquetFiles:
    """A file, or a folder of them in natural order whose `key=value` subfolders are columns too."""

    def __init__(self, path: Path, wanted: Collection[str]) -> None:
        if not path.exists():
            raise DataError(f"There is no file or folder '{path}'. Check the path.")
        self._path = path
        with _reading(path):
            from pyarrow import dataset

            found = dataset.dataset(path, format="parquet", partitioning="hive" if path.is_dir() else None)
            pieces = sorted(found.get_fragments(), key=lambda piece: _natural(piece.path))
            self._files = {p.path: dataset.get_partition_keys(p.partition_expression) for p in pieces}
            self._rows = sum(piece.metadata.num_rows for piece in pieces)
        if not self._rows:
            raise DataError(f"'{path}' holds no rows of Parquet data. Check the path.")
        self._schema = found.schema
        self.names = _respelt(found.schema.names, wanted)

    def take(self, names: Sequence[str]) -> "Frame | ParquetStream":
        if self._rows * len(names) > RESIDENT_CELLS:
            return ParquetStream(self, names)
        import pyarrow as pa

        with _reading(self._path):
            return from_arrow(pa.concat_tables(self.batches(names), promote_options="permissive"), names)

    def batches(self, names: Sequence[str]) -> Iterator[Any]:
        """Arrow tables of bounded size, however large the row groups are."""
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile

        stored = {name: self._schema.field(self.names.index(name)) for name in names}
        for path, keys in self._files.items():
            inside = [field.name for field in stored.values() if field.name not in keys]
            with _reading(path), ParquetFile(path, pre_buffer=False, buffer_size=2**18) as file:
                if absent := [name for name in inside if name not in file.schema_arrow.names]:
                    raise DataError(f"'{path}' has no column '{absent[0]}', unlike the files beside it.")
                for batch in file.iter_batches(BATCH_ROWS, columns=inside, use_threads=False):
                    yield pa.table(
                        {
                            name: pa.repeat(pa.scalar(keys[field.name], field.type), len(batch))
                            if field.name in keys
                            else batch.column(field.name)
                            for name, field in stored.items()
                        }
                    )


@dataclass(frozen=True)
class ParquetStream:
    files: ParquetFiles
    names: Sequence[str]

    def reduce(self, fn: Callable[[int, Frame], T], merge: Callable[[T, T], T]) -> T:
        batches = enumerate(self.files.batches(self.names))
        return map_reduce(lambda item: fn(item[0], from_arrow(item[1], self.names)), merge, batches)


@contextmanager
def _reading(path: Path | str) -> Iterator[None]:
    try:
        import pyarrow as pa
    except ImportError:
        raise DataError(f"Reading '{path}' needs pyarrow: install kgraph with the extra 'formats'.") from None
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"'{path}' cannot be read as Parquet: {error}") from None


def _natural(path: str) -> list[Any]:
    """A sort key that puts part.2 before part.10."""
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split(r"(\d+)", path))]


def _respelt(names: Sequence[str], wanted: Collection[str]) -> list[str]:
    """The names, in the wanted spelling where only letter case or outer spaces differ."""
    spelling = {name.strip().casefold(): name for name in wanted if name not in names}
    return [name if name in wanted else spelling.get(name.strip().casefold(), name) for name in names]
