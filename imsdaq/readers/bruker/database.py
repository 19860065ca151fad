"""The two halves of a .d folder: analysis.tdf in SQLite, and a compressed block for each frame in analysis.tdf_bin."""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

import numpy as np
import zstandard
from numpy.typing import NDArray

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Source, source_of

Row = dict[str, Any]
_WITHOUT_SCANS = ("analysis.tsf", "analysis.baf")
_HEADER = struct.Struct("<II")
LARGEST_FRAME_BYTES = 400_000_000


def is_bruker(path: Path) -> bool:
    """A .d folder of Bruker's, or one of its analysis files. Agilent's folders also end in .d."""
    if path.is_dir():
        return any((path / name).is_file() for name in ("analysis.tdf", "analysis.tdf_bin", *_WITHOUT_SCANS))
    return path.is_file() and path.suffix.lower() in (".tdf", ".tdf_bin", ".tsf", ".baf")


@dataclass(frozen=True)
class Database:
    folder: Path

    @classmethod
    def of(cls, path: Path) -> "Database":
        folder = path.parent if path.is_file() else path
        if (folder / "analysis.tdf").is_file():
            return cls(folder)
        for name in _WITHOUT_SCANS:
            if (folder / name).is_file():
                raise InputError(
                    f"{folder} holds {name}: plain spectra taken with TIMS off, with neither mobilities nor arrival "
                    "times. Acquire with the scans of each frame kept, which gives analysis.tdf."
                )
        raise InputError(f"{path} is not a Bruker .d folder: it has no analysis.tdf. Check the name and the folder.")

    @property
    def source(self) -> Source:
        return Source(f"{self.folder.resolve().name}/analysis.tdf", source_of(self.folder / "analysis.tdf").sha256)

    @contextmanager
    def understood(self) -> Iterator[None]:
        """A missing table or row, or a value of the wrong kind, is the file's fault."""
        try:
            yield
        except (sqlite3.Error, LookupError, TypeError, ValueError, ZeroDivisionError) as error:
            raise InputError(
                f"{self.folder}: analysis.tdf is damaged or has an unknown layout ({type(error).__name__}: {error}). "
                "Copy the folder again."
            ) from error

    def rows(self, query: str, *arguments: object) -> list[Row]:
        # Immutable, so that SQLite makes no lock or journal. Path.as_uri() would put a server where SQLite takes none.
        location = (self.folder / "analysis.tdf").resolve().as_posix().removeprefix("/")
        uri = f"file:///{quote(location, safe='/:')}?mode=ro&immutable=1"
        with self.understood(), closing(sqlite3.connect(uri, uri=True)) as connection:
            connection.row_factory = sqlite3.Row
            connection.text_factory = lambda data: data.decode("utf-8", "replace")
            return [dict(row) for row in connection.execute(query, arguments)]

    def by_id(self, table: str) -> dict[int, Row]:
        if not self.rows("SELECT name FROM sqlite_master WHERE name = ?", table):
            return {}
        return {row["Id"]: row for row in self.rows(f"SELECT * FROM {table} ORDER BY Id")}

    def frame_property(self, name: str) -> dict[int, Any]:
        """By frame. Frames that lack it are left out."""
        rows = self.rows(
            "SELECT Frame, Value FROM Properties WHERE Value IS NOT NULL "
            "AND Property = (SELECT Id FROM PropertyDefinitions WHERE PermanentName = ?)",
            name,
        )
        return {row["Frame"]: row["Value"] for row in rows}


@dataclass(frozen=True)
class Peaks:
    scan: NDArray[np.int64]
    """Counted from 0."""
    tof_index: NDArray[np.int64]
    intensity: NDArray[np.int64]


def read_block(file: BinaryIO, offset: int, scans: int, peaks: int) -> Peaks:
    """`scans` and `peaks` are the database's counts. A block that disagrees with them raises ValueError."""
    if peaks == 0:
        return Peaks(*np.zeros((3, 0), np.int64))
    size = 4 * (scans + 2 * peaks)
    if not 0 < size <= LARGEST_FRAME_BYTES:
        raise ValueError(f"its {peaks} peaks are past the limit of {LARGEST_FRAME_BYTES / 1e6:g} MB for a frame")
    file.seek(offset)
    try:
        length, stated_scans = _HEADER.unpack(file.read(_HEADER.size))
        if stated_scans != scans or not _HEADER.size < length <= 2 * size + 1024:
            raise ValueError("its header contradicts analysis.tdf")
        data = zstandard.ZstdDecompressor().stream_reader(file.read(length - _HEADER.size)).read(size + 1)
    except (struct.error, zstandard.ZstdError) as error:
        raise ValueError("it cannot be decompressed") from error
    if len(data) != size:
        raise ValueError("its length contradicts analysis.tdf")
    # The lowest bytes of all words come first, then the next bytes, and so on.
    words = np.frombuffer(data, np.uint8).reshape(4, -1).T.copy().view("<u4").ravel().astype(np.int64)
    counts = np.append(words[1:scans] // 2, peaks - (words[1:scans] // 2).sum())
    if counts[-1] < 0:
        raise ValueError("its scans hold more peaks than the frame")
    running = np.concatenate(([0], np.cumsum(words[scans::2])))
    before_scan = np.repeat(running[np.cumsum(counts) - counts], counts)
    return Peaks(np.repeat(np.arange(scans), counts), running[1:] - before_scan - 1, words[scans + 1 :: 2])
