"""A user's file: its bytes, its text, and the account of how it was read."""

import codecs
import gzip
import hashlib
import io
import math
import re
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Self

from ..models import limits
from ..models.errors import Caveat, InputError, located, shorten

_GZIP = b"\x1f\x8b"
# The last two need their byte-order marks, since almost any bytes fit them without one.
_UNICODE = ["utf_8", "utf_16", "utf_32"]
WINDOWS_1252 = "cp1252"
STORED_NAME = re.compile(r"data-([0-9a-f]{12})-")  # with the start of the content's digest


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


def with_lf(content: bytes) -> bytes:
    """Text as git stores it. A zero byte marks a binary file, which git leaves alone."""
    return content if b"\0" in content else content.replace(b"\r\n", b"\n")


def has_digest(content: bytes, digest: str) -> bool:
    """Whether its SHA-256 starts so, or did before git changed its line ends either way."""

    def fits(form: bytes) -> bool:
        return hashlib.sha256(form).hexdigest().startswith(digest)

    return fits(content) or fits(lf := with_lf(content)) or fits(lf.replace(b"\n", b"\r\n"))


@dataclass(frozen=True)
class DataFile:
    """A file's content, held so that it travels with its scenario."""

    name: str
    content: bytes = field(repr=False)
    path: str | None = field(default=None, compare=False, repr=False)  # never to be written over
    # That of a saved result, which must open although its release asked fewer questions.
    in_result: bool = field(default=False, repr=False)

    def __deepcopy__(self, _: object) -> Self:
        return self

    @cached_property
    def stored_name(self) -> str:
        """A safe name that changes whenever the content does, apart from its line ends."""
        name, digest = self.name, hashlib.sha256(with_lf(self.content)).hexdigest()[:12]
        if stored := STORED_NAME.match(name):
            name = name[stored.end() :]
            digest = stored[1] if has_digest(self.content, stored[1]) else digest
        return f"data-{digest}-{re.sub(r'[^A-Za-z0-9.-]+', '-', name)[-60:]}"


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
    return replace(file, name=re.sub(r"(?i)\.gz(ip)?$", "", file.name), content=content, path=None)


def is_workbook(file: DataFile) -> bool:
    return file.content.startswith(b"PK\x03\x04")


def is_old_excel(file: DataFile) -> bool:
    return file.content.startswith(b"\xd0\xcf\x11\xe0")


def is_parquet(file: DataFile) -> bool:
    return file.content.startswith(b"PAR1") and b"\0" in file.content


class Decoded(NamedTuple):
    text: str  # with \n line ends
    encoding: str


def decode(raw: bytes, encoding: str | None = None) -> Decoded:
    """Unicode, or else Windows-1252. Code pages cannot be told apart, so others must be named."""
    from charset_normalizer import from_bytes

    try:
        code_page = codecs.lookup(encoding or WINDOWS_1252).name
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; try cp1252 or latin-1") from None
    candidates = [code_page] if code_page.endswith(("-le", "-be")) else [*_UNICODE, code_page]
    # The first that fits wins. A sample of one byte turns off the judging of what looks like prose,
    # which refuses some tables and takes some UTF-8 for Windows-1252.
    match = from_bytes(
        raw,
        cp_isolation=candidates,
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
    remedy = "Save it as UTF-8, or for a data file set `encoding`"
    if match is None:
        raise InputError(f'this is neither UTF-8 nor {code_page}. {remedy}, such as "cp1250"')
    if "\0" in str(match):
        raise InputError(
            "this has zero bytes, so it is not plain text, or is UTF-16 with no byte-order mark. "
            f'{remedy} to "utf-16-le"'
        )
    text = str(match).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text, match.encoding)


def encoding_notes(file: DataFile, decoded: Decoded, named: str | None) -> list[str]:
    if named or decoded.encoding != WINDOWS_1252:
        return []
    return [
        f"{file.name} is not UTF-8, and was read as Windows-1252. If its letters look wrong, "
        "set `encoding`."
    ]


class Account(NamedTuple):
    line: Caveat  # the rows, columns, time span and number style
    notes: tuple[Caveat, ...] = ()
    is_table: bool = True
