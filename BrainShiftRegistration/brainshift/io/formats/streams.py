"""The bytes of a file that may be compressed, checked to their end."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.io.formats.stored import MOST_VALUES, cut_short

_GZIP, _BZIP2 = b"\x1f\x8b", b"BZh"
_PIECE = 2**20
_BEST_DEFLATE_RATIO = 1032
_LONGEST_STREAM = 16 * MOST_VALUES + _PIECE
_LONGEST_TAIL = 2**28


def is_compressed(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(3).startswith((_GZIP, _BZIP2))


def first_bytes(path: Path, name: str, count: int = 4096) -> bytes:
    """The start of the content, or all of it if that is shorter."""
    start = b""
    for piece in _pieces(path, name, count):
        start += piece
        if len(start) >= count:
            break
    return start[:count]


def read_values(path: Path, name: str, offset: int, count: int, dtype: np.dtype) -> Array:
    """`count` values from `offset` bytes into the content, in this machine's byte order."""
    end = offset + count * dtype.itemsize
    _check_room(path, name, end)
    if is_compressed(path):
        data, position = np.empty(end - offset, np.uint8), 0
        for piece in _pieces(path, name, _PIECE):  # To the end, where the checksum is.
            first, last = max(position, offset), min(position + len(piece), end)
            if first < last:
                data[first - offset : last - offset] = np.frombuffer(piece, np.uint8, last - first, first - position)
            position += len(piece)
            if position > end + _LONGEST_TAIL:
                raise InputError(f"{name} is damaged: it holds far more data than its header claims.")
        if position < end:
            raise cut_short(name)
        values = data.view(dtype)
    else:
        values = np.fromfile(path, dtype, count, offset=offset)
    return values if dtype.isnative else values.byteswap(inplace=True).view(dtype.newbyteorder())


def check_length(path: Path, name: str, length: int) -> None:
    """Refuse a file whose content is shorter, or fails its checksum. For readers that would not notice."""
    _check_room(path, name, length)
    if is_compressed(path):
        total = 0
        for piece in _pieces(path, name, _PIECE):
            if (total := total + len(piece)) > length + _LONGEST_TAIL:
                return
        if total < length:
            raise cut_short(name)


def _check_room(path: Path, name: str, length: int) -> None:
    with path.open("rb") as stream:
        magic = stream.read(3)
    room = path.stat().st_size * (_BEST_DEFLATE_RATIO if magic.startswith(_GZIP) else 1)
    if length > (_LONGEST_STREAM if magic == _BZIP2 else room):
        raise cut_short(name)


def _pieces(path: Path, name: str, size: int) -> Iterator[bytes]:
    """zlib is called on large pieces, since it frees the GIL and so lets two scans load at once."""
    with path.open("rb") as stream:
        data = stream.read(max(size, 3))
        if not data.startswith((_GZIP, _BZIP2)):
            while data:
                yield data
                data = stream.read(size)
        while data.startswith((_GZIP, _BZIP2)):  # Parallel compressors join several streams.
            unpacker = _unpacker(data)
            while not unpacker.eof:
                try:
                    piece = unpacker.decompress(data, 4 * size)
                except (zlib.error, OSError) as error:
                    raise InputError(f"{name} is damaged: its compressed data is corrupt.") from error
                yield piece
                data = getattr(unpacker, "unconsumed_tail", b"")
                if not (data or piece or unpacker.eof) and not (data := stream.read(size)):
                    raise cut_short(name)
            data = unpacker.unused_data + stream.read(3)


def _unpacker(start: bytes) -> Any:
    if start.startswith(_GZIP):
        return zlib.decompressobj(16 + zlib.MAX_WBITS)
    import bz2

    return bz2.BZ2Decompressor()
