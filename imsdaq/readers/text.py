"""The one place where a user's file becomes text."""

import codecs
import gzip
import io
import locale
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP_MARK = b"\x1f\x8b"
# What Excel and Notepad write: Windows, then the "MS-DOS" and "Macintosh" kinds of CSV, then East Asia.
_CODE_PAGES = ("cp1252", "cp850", "mac_roman", "cp932", "gbk", "cp949", "big5", "cp1251", "cp1250")
_UNIT_SIGNS = re.compile(r"[°º] ?[CF]\b|℃|(?<![^\W\d_])[µμ][sAVm]\b|Å(?:²|\^?2)|cm²| ± ")
_SAMPLE_BYTES = 20_000
_OPENING_BYTES = 16384


class NotText(InputError):
    """The file is binary, or in an encoding that cannot be told."""


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file.")
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit_bytes
            data = b"" if too_large else file.read(limit_bytes + 1)
    except OSError as error:
        renamed = Path(f"{path}.txt")  # Notepad adds the ending, and Explorer hides it
        found = isinstance(error, FileNotFoundError) and renamed.is_file()
        remedy = f"There is a {renamed.name}: rename it." if found else "Check the name and the folder."
        raise InputError(f"{path} cannot be read ({error.strerror}). {remedy}") from error
    if too_large or len(data) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes / 1e6:g} MB for this kind of file.")
    return data


def read_unpacked(path: Path, limit_bytes: int) -> bytes:
    """A gzipped file is unpacked, whatever its name. The limit holds for what comes out, too."""
    data = read_bytes(path, limit_bytes)
    if not data.startswith(_GZIP_MARK):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = file.read(limit_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged or cut short, and cannot be unpacked. Copy it again.") from error
    if len(data) > limit_bytes:
        raise InputError(f"{path} unpacks to more than the limit of {limit_bytes / 1e6:g} MB for this kind of file.")
    return data


def decode(data: bytes, source: object, warnings: list[str] | None = None) -> str:
    """UTF-8, 16 or 32, or else a code page. Line ends become LF.

    A code page has to be inferred. That can garble a name, of which `warnings` is told, but never a digit.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = _decoded(data, encoding or "utf-8")
    if text is None and encoding in (None, "utf-8-sig"):
        text = _mostly_utf_8(data)
    if text is None and encoding is None and b"\0" not in data and (page := _code_page(data)):
        text = _decoded(data, page)
        word = re.search(r"\w{0,20}[^\x00-\x7f°µμ²±Å℃\xa0]\w{0,20}", (text or "")[:_SAMPLE_BYTES])
        if word and warnings is not None:
            message = f"{source} does not state its encoding, and was read as {page}. If '{word[0]}' looks wrong, "
            warnings.append(Notice("encoding-inferred", message + "save it as UTF-8.", gravity="remark"))
    if text is None or "\0" in text:
        raise NotText(f"{source} is not a text file, or its encoding is unusual. Save it as UTF-8.")
    # Joined files have a mark at each joint, and `copy` ends them with Ctrl-Z.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _mostly_utf_8(data: bytes) -> str | None:
    """A file to which a Windows program has added a letter or two in its own code page."""
    text = data.decode("utf-8", "surrogateescape")
    stray = len(data) - len(text.encode("utf-8", "ignore"))
    if 3 * stray > len(text) - len(text.encode("ascii", "ignore")) - stray:
        return None
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)})


def _code_page(data: bytes) -> str | None:
    """The one in which units such as °C make sense; else this PC's or the Western one; else the likeliest."""
    lines = (line for line in io.BytesIO(data.replace(b"\r", b"\n")) if not line.isascii())
    sample = b"".join(islice(lines, 200))
    own = [page for page in (locale.getencoding(),) if page.startswith("cp")]
    readings = {page: text for page in (*own, *_CODE_PAGES) if (text := _decoded(sample, page)) is not None}
    signs = {page: len(_UNIT_SIGNS.findall(text)) for page, text in readings.items()}
    pages = [page for page in readings if signs[page] == max(signs.values())]
    # Western words have few accents in a row; other scripts have nothing else.
    if len(pages) < 2 or pages[0] in own or not re.search(rb"[\x80-\xff]{3}", sample):
        return next(iter(pages), None)
    from charset_normalizer import from_bytes  # slow to load, and rarely needed

    match = from_bytes(sample[:_SAMPLE_BYTES], cp_isolation=pages).best()
    return match.encoding if match else pages[0]


def read_text(path: Path, limit_bytes: int) -> str:
    return decode(read_unpacked(path, limit_bytes), path)


@contextmanager
def opened_unpacked(path: Path) -> Iterator[io.BufferedIOBase]:
    """For reading piece by piece. A gzipped file is unpacked, whatever its name."""
    with path.open("rb") as file:
        yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MARK) else file


def read_head(path: Path, size_bytes: int) -> str:
    """The start of a file, good enough to recognise ASCII words in. Empty if it cannot be read."""
    try:
        with opened_unpacked(path) as file:
            return file.read(size_bytes).replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", "ignore")
    except (OSError, EOFError, zlib.error):
        return ""


def opening_of(path: Path) -> str:
    """In lower case. Empty for whatever is no readable text, which its reader then explains."""
    try:
        with path.open("rb") as file:
            return decode(file.read(_OPENING_BYTES), path).lower()
    except (OSError, InputError):
        return ""
