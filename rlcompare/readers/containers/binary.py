"""Read NumPy arrays, Excel workbooks and Parquet tables."""

import io
import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from rlcompare.errors import InputError, missing_extra
from rlcompare.readers.containers import sheets, text, trees
from rlcompare.readers.containers.numbers import is_value
from rlcompare.readers.records import Notes, NotScores

PICKLE_ADVICE = (
    "it holds a pickle, and loading one can run code. If you trust it and it holds a dict of arrays, convert it: "
    "numpy.savez('scores.npz', **numpy.load(FILE, allow_pickle=True).item())"
)
DAMAGE = (ValueError, TypeError, OSError, EOFError, SyntaxError, tokenize.TokenError, zipfile.BadZipFile, zlib.error)


def archive_names(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise NotScores(path, "it is a broken zip, as a killed run leaves behind") from None
    text.check_size(path, sum(member.file_size for member in members), "unpacks to")
    return [member.filename for member in members]


def _array(file: IO[bytes], path: Path) -> np.ndarray | None:
    """Read an array in the .npy format, or return None if it holds a pickle.

    The size in the header is checked before any data is read, since a header may claim any size.
    """
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    text.check_size(path, math.prod(shape) * dtype.itemsize, "unpacks to")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def array(path: Path) -> trees.Tree:
    try:
        values = _array(io.BytesIO(text.read_bytes(path)), path)
    except InputError:
        raise
    except DAMAGE:
        raise NotScores(path, "it is a .npy file that is damaged or cut short") from None
    if values is None:
        raise NotScores(path, PICKLE_ADVICE)
    return {name: values[name] for name in values.dtype.names} if values.dtype.names else values


def arrays(path: Path, notes: Notes) -> dict[str, np.ndarray]:
    found = {}
    names = archive_names(path)
    try:
        with zipfile.ZipFile(path) as archive:
            for name in names:
                with archive.open(name) as member:
                    found[name.removesuffix(".npy")] = _array(member, path)
    except InputError:
        raise
    except (*DAMAGE, NotImplementedError, RuntimeError):
        raise NotScores(path, "it is damaged, or holds no numbers") from None
    plain = {name: values for name, values in found.items() if values is not None}
    if not plain:
        raise NotScores(path, "it holds pickles, which are never loaded")
    for name in found.keys() - plain.keys():
        notes.skip(f"{path}, {name}", "it is a pickle, which is never loaded")
    return plain


def workbook(path: Path, notes: Notes) -> sheets.Sheet:
    """Read the one sheet of an Excel workbook that holds numbers. A formula gives its stored value."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(f"{path} is an Excel workbook, which", "xlsx") from None
    pages = {}
    try:
        with path.open("rb") as file:
            for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                page.reset_dimensions()
                texts = ([("" if v is None else str(v).strip()) for v in row] for row in page.values)
                pages[page.title] = [(line, cells) for line, cells in enumerate(texts, 1) if any(cells)]
    except Exception as error:  # The library has no error class of its own.
        raise InputError(f"{path}: the workbook is damaged ({type(error).__name__}).") from None
    filled = [title for title, rows in pages.items() if any(is_value(c) for _, row in rows[:99] for c in row if c)]
    if len(filled) > 1:
        raise InputError(f"{path}: several sheets hold numbers ({', '.join(filled)}). Save the right one on its own.")
    return sheets.from_rows(str(path), pages[filled[0]] if filled else [], ",", notes)


def parquet(path: Path) -> sheets.Sheet:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise missing_extra(f"{path} is a Parquet file, which", "parquet") from None
    try:
        file = pyarrow.parquet.ParquetFile(path)
        about = file.metadata
        packed = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        text.check_size(path, max(packed, 8 * about.num_rows * about.num_columns), "unpacks to")
        rows = file.read().to_pylist()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path}: the Parquet file is damaged ({type(error).__name__}).") from None
    sheet = trees.sheet_of_records(rows, str(path))
    sheet.header = ["" if title == "__index_level_0__" else title for title in sheet.header]  # This is pandas' index.
    return sheet
