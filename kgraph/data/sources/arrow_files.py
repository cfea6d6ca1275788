"""Arrow's own files, Feather and streams, which store their types."""

import pandas as pd
import pyarrow as pa

from kgraph.data.cleaning.missing import MissingCodes
from kgraph.data.sources.frames import without_views
from kgraph.data.sources.inquiry import Inquiry

STREAM = b"\xff\xff\xff\xff"  # how each message of a stream begins
_END = STREAM + bytes(4)


def read_feather(raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    from pyarrow import feather

    with inquiry.parsing("Feather"):
        return read_arrow(feather.read_table(pa.BufferReader(raw)), inquiry)


def read_stream(raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    with inquiry.parsing("Arrow stream"):
        table = pa.ipc.open_stream(source := pa.BufferReader(raw)).read_all()
    if source.tell() < len(raw):
        raise inquiry.error("it holds more than one Arrow stream. Save each table on its own.")
    if not raw.endswith(_END):
        raise inquiry.error("it is cut short: the stream has no end. Close its writer, or copy it again.")
    return read_arrow(table, inquiry)


def read_arrow(table: pa.Table, inquiry: Inquiry) -> pd.DataFrame:
    def column(name: str, position: int, codes: MissingCodes) -> pd.Series:
        return inquiry.blank(name, without_views(table.column(position)).to_pandas(), codes)

    return inquiry.frame(table.schema.names, len(table), column)
