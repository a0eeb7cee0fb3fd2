"""Gzip around any format."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .common import MalformedError

#: The limit on anything that is decompressed.
MAX_UNPACKED_BYTES = 1 << 30
#: Deflate spends at least 2 bits on a run of 258 bytes.
MAX_DEFLATE_RATIO = 1032

_MAGIC = b"\x1f\x8b\x08"


def too_large() -> MalformedError:
    return MalformedError(
        f"the data unpacks to more than the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB; "
        "if that is right, store it uncompressed"
    )


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or a temporary copy without gzip. Browsers unpack and keep the name."""
    if path.suffix.lower() != ".gz" or not _is_gzip(path):
        yield path
        return
    import tempfile

    with tempfile.TemporaryDirectory(prefix="kerneldist-") as folder:
        plain = Path(folder, path.stem)
        with plain.open("wb") as target:
            _unpack(path, target)
        yield plain


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(_MAGIC)) == _MAGIC


def _unpack(path: Path, target: BinaryIO) -> None:
    import gzip
    import zlib

    size = path.stat().st_size
    with path.open("rb") as packed:
        # The last four bytes are the size modulo 2³², unless the file is cut short.
        packed.seek(max(0, size - 4))
        if MAX_UNPACKED_BYTES < int.from_bytes(packed.read(), "little") <= size * MAX_DEFLATE_RATIO:
            raise MalformedError(f"the file is truncated, or {too_large()}")
        packed.seek(0)
        try:
            with gzip.GzipFile(fileobj=packed) as stream:
                while block := stream.read(1 << 20):
                    if target.tell() + len(block) > MAX_UNPACKED_BYTES:
                        raise too_large()
                    target.write(block)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise MalformedError(f"the gzip data is truncated or damaged: {error}") from None
