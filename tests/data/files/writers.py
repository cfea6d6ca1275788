"""Writing a frame in each format, by libraries other than those that read it where there is one."""

import ctypes
import datetime
import gzip
import struct
from pathlib import Path

import pandas as pd
import pyreadstat
import xlwt


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate([frame.columns, *frame.astype(object).to_numpy()]):
        for j, cell in enumerate(row):
            if not pd.isna(cell):
                sheet.write(i, j, cell, *[dated] * isinstance(cell, datetime.date))
    book.save(path)


def write_sas7bdat(frame, path):
    """pyreadstat offers no writer, but the ReadStat inside it has one."""
    library = ctypes.CDLL(pyreadstat._readstat_writer.__file__)
    pointer, chunks = ctypes.c_void_p, []
    library.readstat_writer_init.restype = library.readstat_add_variable.restype = pointer

    @ctypes.CFUNCTYPE(ctypes.c_ssize_t, pointer, ctypes.c_size_t, pointer)
    def take(data, size, _):
        chunks.append(ctypes.string_at(data, size))
        return size

    writer, variables = pointer(library.readstat_writer_init()), []
    library.readstat_set_data_writer(writer, take)
    for name, dtype in frame.dtypes.items():
        kind, width = (5, 8) if dtype.kind in "ifM" else (0, 16)
        variables.append(
            pointer(library.readstat_add_variable(writer, name.encode(), kind, ctypes.c_size_t(width)))
        )
        if dtype.kind == "M":
            library.readstat_variable_set_format(variables[-1], b"DATE")
    library.readstat_begin_writing_sas7bdat(writer, None, ctypes.c_long(len(frame)))
    for row in frame.itertuples(index=False):
        library.readstat_begin_row(writer)
        for variable, cell in zip(variables, row, strict=True):
            if pd.isna(cell):
                library.readstat_insert_missing_value(writer, variable)
            elif isinstance(cell, str):
                library.readstat_insert_string_value(writer, variable, cell.encode())
            else:
                value = (cell - pd.Timestamp("1960")).days if isinstance(cell, datetime.date) else cell
                library.readstat_insert_double_value(writer, variable, ctypes.c_double(value))
        library.readstat_end_row(writer)
    library.readstat_end_writing(writer)
    Path(path).write_bytes(b"".join(chunks))


def r_vector(values, **attributes):
    """R's serialisation of a vector of whole numbers, reals, text, or of vectors already serialised."""

    def text(value):
        return (
            struct.pack(">ii", 9, -1)
            if value is None
            else struct.pack(">ii", 0x8009, len(value.encode())) + value.encode()
        )

    kind, pack = {
        int: (13, lambda value: struct.pack(">i", -(2**31) if value is None else value)),
        float: (14, struct.Struct(">d").pack),
        str: (16, text),
        bytes: (19, bytes),
    }[type(next(value for value in values if value is not None))]
    flags = kind | 0x200 * bool(attributes) | 0x100 * ("class" in attributes)
    pairs = [struct.pack(">ii", 0x402, 1) + text(name) + value for name, value in attributes.items()]
    end = struct.pack(">i", 254) * bool(attributes)
    return struct.pack(">ii", flags, len(values)) + b"".join([*map(pack, values), *pairs]) + end


def write_r_columns(columns, rows, path):
    attributes = {"class": r_vector(["tbl_df", "tbl", "data.frame"]), "row.names": r_vector([None, -rows])}
    frame = r_vector(list(columns.values()), names=r_vector(list(columns)), **attributes)
    Path(path).write_bytes(gzip.compress(b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300) + frame))


def write_rds(frame, path):
    def column(series):
        if series.dtype.kind == "M":
            days = (series - pd.Timestamp(0)) / pd.Timedelta(days=1)
            return r_vector(days.tolist(), **{"class": r_vector(["Date"])})
        return r_vector(series.tolist())

    write_r_columns({name: column(frame[name]) for name in frame}, len(frame), path)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "xls": write_xls,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "xpt": lambda frame, path: pyreadstat.write_xport(frame.rename(columns=str.upper), path),
    "sas7bdat": write_sas7bdat,
    "rds": write_rds,
    "feather": lambda frame, path: frame.to_feather(path),
    "parquet": lambda frame, path: frame.to_parquet(path),
}
