"""Tables made of named arrays: MATLAB's .mat files, and NumPy's .npz and .npy files."""

import io
import math
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from harness.reading.tables.assembly import assemble
from harness.reading.tables.cells import as_cell
from harness.reading.tables.headings import no_header, place
from harness.reading.tables.limits import MAX_BYTES, check_bytes, check_rows
from harness.reading.tables.request import Request
from harness.reading.tables.table import Table
from problems.errors import InputError

Arrays = dict[str, NDArray[Any]]

_MAT_HEADER, _COMPRESSED = 128, 15
_MOST_UNPACKED = 2 * MAX_BYTES


def read_numpy(path: Path, content: bytes, request: Request) -> Table:
    try:
        if content.startswith(npy.MAGIC_PREFIX):
            arrays = {path.stem: _array(path, content)}
        else:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
                check_bytes(path, 0, sum(each.file_size for each in members), _MOST_UNPACKED)
                arrays = {
                    m.filename.removesuffix(".npy"): _array(path, archive.read(m)) for m in members
                }
    except InputError:
        raise
    except Exception as error:  # NumPy passes on whatever its header's parser raises.
        raise InputError(
            f"Cannot read {path} as NumPy arrays ({error}). Save plain arrays of numbers or text, "
            "with no Python objects in them."
        ) from None
    return _table(path, arrays, request)


def _array(path: Path, content: bytes) -> NDArray[Any]:
    """Read one array. Its header is checked first, since NumPy allocates the size that it
    states."""
    file = io.BytesIO(content)
    is_first = npy.read_magic(file) == (1, 0)
    shape, _, kind = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
    check_bytes(path, 0, math.prod(shape) * kind.itemsize, _MOST_UNPACKED)
    return npy.read_array(io.BytesIO(content), allow_pickle=False)


def read_matlab(path: Path, content: bytes, request: Request) -> Table:
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is in MATLAB's 7.3 format. Save it with save(…, '-v7').")
    try:
        check_bytes(path, 0, sum(_unpacked_sizes(content)), _MOST_UNPACKED)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)  # type: ignore[arg-type]
    except InputError:
        raise
    except Exception as error:  # SciPy passes on whatever its parsers raise.
        raise InputError(f"Cannot read {path} as a MATLAB file ({error}). Save it again.") from None
    return _table(path, dict(_flattened(variables)), request)


def _unpacked_sizes(content: bytes) -> Iterator[int]:
    """The unpacked size of each variable in a MATLAB file, read from its tag alone."""
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    at = _MAT_HEADER if content.startswith(b"MATLAB") else len(content)
    while at + tag.size <= len(content):
        kind, size = tag.unpack_from(content, at)
        start, at = at + tag.size, at + tag.size + size
        if kind == _COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(content[start : start + 4096], 8))[1]
        yield size


def _flattened(variables: Mapping[str, Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays among some variables. A struct's members keep their names if those are unique."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            for member, own in _flattened(value):
                is_taken = (
                    member in variables
                    or sum(isinstance(v, Mapping) for v in variables.values()) > 1
                )
                yield f"{name}.{member}" if is_taken else member, own
        elif isinstance(value, np.ndarray | int | float | complex) and not name.startswith("__"):
            yield name, np.asarray(value)


def _table(path: Path, arrays: Arrays, request: Request) -> Table:
    arrays = {name: np.squeeze(each) for name, each in arrays.items()}
    for name, each in list(arrays.items()):
        if each.dtype.names:
            arrays |= {member: arrays[name][member] for member in each.dtype.names}
            del arrays[name]
    if len(arrays) == 1 and (only := next(iter(arrays.values()))).ndim == 2:
        check_rows(str(path), only.shape[0], only.shape[1])
        arrays = {f"column {index}": each for index, each in enumerate(only.T[:1000], 1)}
    if not request.wanted and arrays:
        sizes = Counter(each.size for each in arrays.values() if each.size > 1)
        shape = max(arrays.values(), key=lambda each: (sizes[each.size] > 1, each.size)).shape
        arrays = {
            n: e for n, e in arrays.items() if e.shape == shape or (e.ndim == 1 and e.size in shape)
        }
    names = list(arrays)
    if not (placement := place(names, request)) or placement.wide:
        raise no_header(str(path), [names], request)
    used = {index: arrays[names[index]] for index in placement.indices}
    largest = max(used.values(), key=lambda each: each.size)
    check_rows(str(path), largest.size, len(used))
    owners = {index: name for name, index in placement.places.items()}
    columns = {}
    for index, each in used.items():
        own = _spread(path, names[index], owners[index], each, largest.shape, request)
        is_text = own.dtype.kind in "OSU"
        columns[index] = np.array(list(map(as_cell, own.tolist())), object) if is_text else own
    rows = np.arange(1, largest.size + 1)
    return replace(assemble(str(path), placement, request, columns, rows), line_word="element")


def _spread(
    path: Path,
    heading: str,
    name: str,
    array: NDArray[Any],
    shape: tuple[int, ...],
    request: Request,
) -> NDArray[Any]:
    """A value for each element of the largest array. A vector runs along the axis of its length."""
    if array.shape == shape or not array.ndim:
        return np.broadcast_to(array, shape).ravel()
    axes = [axis for axis, length in enumerate(shape) if array.shape == (length,)]
    if not axes:
        raise InputError(
            f"{path}: {heading!r} has the shape {array.shape}, and another array has {shape}. Give "
            "arrays of one shape, or a vector for each axis of a grid."
        )
    if len(axes) > 1 and request.wanted:
        if name not in (stated := request.layout.axes) or stated.index(name) not in axes:
            example = ", ".join(
                f'"{each.name}"' for each in request.wanted if each.role == "coordinate"
            )
            raise InputError(
                f"{path}: {heading!r} fits several axes of the shape {shape}. Give their order "
                f"under [data], as in axes = [{example}]."
            )
        axes = [stated.index(name)]
    lengths = [-1 if axis == axes[0] else 1 for axis in range(len(shape))]
    return np.broadcast_to(array.reshape(lengths), shape).ravel()
