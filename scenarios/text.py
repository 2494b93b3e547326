"""Users' files as text, whichever way they were saved."""

import codecs
import gzip
import hashlib
import io
import re
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Self

from ..models import limits
from ..models.errors import InputError, located, shorten

_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is a folder or a device, not a file")
        limits.within(path.stat().st_size, most, "bytes")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


@dataclass(frozen=True)
class DataFile:
    """A file's content, held so that it travels with its scenario."""

    name: str
    content: bytes = field(repr=False)
    path: str | None = field(default=None, compare=False, repr=False)  # never to be written over

    def __deepcopy__(self, _: object) -> Self:
        return self

    @cached_property
    def stored_name(self) -> str:
        """A safe name that changes whenever the content does."""
        plain = re.sub(r"[^A-Za-z0-9.-]+", "-", re.sub(r"^data-[0-9a-f]{12}-", "", self.name))
        return f"data-{hashlib.sha256(self.content).hexdigest()[:12]}-{plain[-60:]}"


def data_file(source: object) -> DataFile:
    if isinstance(source, DataFile):
        return source
    if not isinstance(source, str | PathLike):
        raise InputError(f"expected a path, got {shorten(source)}")
    with located(file=str(source)):
        content = read_bytes(Path(source), limits.DATA_BYTES)
    return DataFile(Path(source).name, content, str(Path(source).resolve()))


def unpacked(file: DataFile) -> DataFile:
    """What a gzip file holds, under its name without .gz. Any other file is left as it is."""
    if not file.content.startswith(_GZIP):
        return file
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(file.content)) as packed:
            content = packed.read(limits.DATA_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"this gzip file is damaged or cut short ({error})") from None
    if len(content) > limits.DATA_BYTES:
        raise InputError(f"unpacked, it is past the limit of {limits.DATA_BYTES:,} bytes")
    return DataFile(re.sub(r"(?i)\.gz(ip)?$", "", file.name), content)


def is_workbook(file: DataFile) -> bool:
    return file.content.startswith(b"PK\x03\x04")


def is_parquet(file: DataFile) -> bool:
    return file.content.startswith(b"PAR1") and b"\0" in file.content


def is_windows_1252(raw: bytes) -> bool:
    """Whether text has bytes that UTF-8 cannot explain, none that it can, and suits that page."""
    if raw.isascii() or _marked_encoding(raw) or not raw.decode(errors="ignore").isascii():
        return False
    return "\ufffd" not in raw.decode("cp1252", "replace")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that every ASCII character carries.
    head = raw[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if len(head) > 3 and head[offset::2].count(0) > len(head) / 4:
            return encoding
    return None


def decode(raw: bytes, encoding: str | None = None, remedy: str = "save it as UTF-8") -> str:
    """Text with \\n line ends. A legacy code page cannot be recognised, so it must be named."""
    encoding = _marked_encoding(raw) or encoding or "utf-8"
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try cp1252 or latin-1") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = len((raw[:start] + b"x").splitlines())
        raise InputError(
            f"line {line} is not {encoding.upper()} text (byte 0x{raw[start]:02x}), so the file "
            f"has another encoding, such as a Windows code page; {remedy}"
        ) from None
    if "\0" in text:
        raise InputError("this is not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
