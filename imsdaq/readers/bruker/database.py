"""analysis.tdf: the SQLite half of a .d folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Source, source_of

Row = dict[str, Any]
_WITHOUT_SCANS = ("analysis.tsf", "analysis.baf")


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
