"""Undoes compression and text encoding, in one place for every format."""

import bz2
import codecs
import errno
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from tqdm import tqdm

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning.rows import RowError, quoted
from gym_cv2x.traces.limits import MAX_LINE_CHARACTERS

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

BLOCK_CHARACTERS = 1 << 22
ARCHIVE_LITTER = re.compile(r"(^|/)(__MACOSX/|\.DS_Store$|Thumbs\.db$)|/$")


def _only_member(file: IO[bytes]) -> IO[bytes]:
    if not zipfile.is_zipfile(file):
        raise InputError("the zip archive is truncated. Copy it again.")  # its index comes last
    try:
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not ARCHIVE_LITTER.search(name)]
        if len(names) == 1:
            return archive.open(names[0])
    except (RuntimeError, ValueError) as error:  # a password, an unknown method or a bad name
        raise InputError(f"the zip archive cannot be opened ({error}). Unpack it.") from error
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise InputError("this is a spreadsheet. Save it as CSV.")
    listed = ", ".join(map(quoted, names[:3])) + ", ..." * (len(names) > 3)
    raise InputError(
        f"the zip archive holds {len(names)} files ({listed}), and must hold one. Unpack the one "
        "that you want."
    )


DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
    b"\x50\x2a\x4d\x18": zstd.open,  # from pzstd
    b"PK\x03\x04": _only_member,
}
BYTE_ORDER_MARKS = {  # UTF-32 comes first, because its mark starts like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)")


def _as_windows_text(error: Any) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as Windows-1252. A wrong guess only misspells an id."""
    characters = (
        bytes([byte]).decode("cp1252", "ignore") or chr(byte)
        for byte in error.object[error.start : error.end]
    )
    return "".join(characters), error.end


codecs.register_error("gym_cv2x.legacy", _as_windows_text)


@contextmanager
def open_bytes(path: Path, progress: bool | None) -> Iterator[tuple[IO[bytes], Callable[[], None]]]:
    """The file's uncompressed bytes, and a function that brings the progress bar up to date."""
    hidden = None if progress is None else not progress
    size = path.stat().st_size
    with (
        path.open("rb") as file,
        tqdm(
            desc=path.name,
            total=size,
            unit="B",
            unit_scale=True,
            disable=hidden,
            delay=0 if progress else 1,
            leave=False,
        ) as bar,
    ):
        magic = peek(file)
        decompress = next((f for mark, f in DECOMPRESSORS.items() if magic.startswith(mark)), None)
        try:
            yield decompress(file) if decompress else file, lambda: bar.update(file.tell() - bar.n)
        except EOFError as error:
            raise InputError("the compressed file is truncated. Copy it again.") from error
        except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile) as error:
            if getattr(error, "errno", None) not in (None, errno.EINVAL):  # the disk's fault
                raise
            raise InputError(f"the file is damaged ({error}).") from error


def peek(stream: IO[bytes]) -> bytes:
    head = stream.read(1024)
    stream.seek(0)
    return head


def text_blocks(stream: IO[bytes]) -> Iterator[tuple[int, str]]:
    """Blocks of whole lines, each with the number of its first line. All line ends become \\n."""
    encoding = _encoding_of(peek(stream))
    errors = "gym_cv2x.legacy" if encoding.startswith("utf-8") else "strict"
    text = io.TextIOWrapper(stream, encoding, errors)
    line = 1
    try:
        while block := text.read(BLOCK_CHARACTERS):
            block += text.readline(MAX_LINE_CHARACTERS)
            if (nul := block.find("\0")) >= 0:
                raise RowError(
                    line + block.count("\n", 0, nul),
                    "this is binary data, so the file is damaged or is not a trace.",
                )
            yield line, block
            # Several times faster than str.count, which matters to XML's long lines.
            line += int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n")))
    except UnicodeError as error:
        raise InputError(f"the {encoding} text is truncated or damaged.") from error
    finally:
        if not stream.closed:
            text.detach()  # the stream is the caller's to close


def refuse_long_lines(first_line: int, block: str) -> None:
    start = 0
    while len(block) - start >= MAX_LINE_CHARACTERS:
        end = block.rfind("\n", start, start + MAX_LINE_CHARACTERS)
        if end < 0:
            raise RowError(
                first_line + block.count("\n", 0, start),
                f"the line is past the limit of {MAX_LINE_CHARACTERS:,} characters.",
            )
        start = end + 1


def numbered_lines(blocks: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Each line that is neither empty nor a comment, stripped."""
    for first_line, block in blocks:
        refuse_long_lines(first_line, block)
        for number, text in enumerate(block.split("\n"), first_line):
            if (line := text.strip()) and not line.startswith("#"):
                yield number, line


def _encoding_of(head: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.75 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return encoding
    if declared := XML_ENCODING.match(head):
        encoding = declared[1].decode().lower()
        try:
            # A declaration that could be read as ASCII is wrong if it names a wide encoding.
            return encoding if "<".encode(encoding) == b"<" else "utf-8"
        except (LookupError, UnicodeError):
            raise RowError(1, f"the encoding {encoding!r} is unknown.") from None
    return "utf-8"
