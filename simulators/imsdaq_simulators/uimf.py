"""Writes UIMF, the SQLite format of PNNL's UIMF-Library, with the newer generation of parameter tables."""

import itertools
import sqlite3
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

Point = tuple[int, int, int]
"""Scan, time-of-flight bin and count."""

_TABLES = """
CREATE TABLE Global_Params (ParamID INTEGER NOT NULL PRIMARY KEY, ParamName TEXT NOT NULL, ParamValue TEXT,
    ParamDataType TEXT NOT NULL, ParamDescription TEXT NULL);
CREATE TABLE Frame_Param_Keys (ParamID INTEGER NOT NULL PRIMARY KEY, ParamName TEXT NOT NULL,
    ParamDataType TEXT NOT NULL, ParamDescription TEXT NULL);
CREATE TABLE Frame_Params (FrameNum INTEGER NOT NULL, ParamID INTEGER NOT NULL, ParamValue TEXT,
    PRIMARY KEY (FrameNum, ParamID));
CREATE TABLE Frame_Scans (FrameNum INTEGER NOT NULL, ScanNum INTEGER NOT NULL, NonZeroCount INTEGER NOT NULL,
    BPI INTEGER NOT NULL, BPI_MZ DOUBLE NOT NULL, TIC INTEGER NOT NULL, Intensities BLOB,
    PRIMARY KEY (FrameNum, ScanNum));
"""
_DOT_NET_TYPES = {int: "System.Int32", float: "System.Double", str: "System.String"}
_LONGEST_LITERAL, _SHORTEST_MATCH, _LONGEST_MATCH, _FARTHEST_MATCH = 32, 3, 264, 8192


@dataclass(frozen=True)
class FlightTube:
    """The square root of m/z is `slope` times the flight time in microseconds, less `intercept_us`."""

    slope: float = 0.35
    intercept_us: float = 0.04
    bin_ns: float = 0.25
    bins: int = 640_000
    push_period_ns: float = 162_000.0

    def bin_of(self, mz: float) -> float:
        return float(1e3 * (mz**0.5 / self.slope + self.intercept_us) / self.bin_ns)

    def mz_of(self, flight_bin: int) -> float:
        return (self.slope * (flight_bin * self.bin_ns / 1e3 - self.intercept_us)) ** 2


def lzf_compressed(data: bytes) -> bytes:
    """Greedy: each position takes the latest earlier place where its next three bytes stood."""
    packed, latest = bytearray(), dict[bytes, int]()
    position = literal_from = 0

    def flush_literals() -> None:
        for start in range(literal_from, position, _LONGEST_LITERAL):
            literal = data[start : min(start + _LONGEST_LITERAL, position)]
            packed.append(len(literal) - 1)
            packed.extend(literal)

    while position + _SHORTEST_MATCH <= len(data):
        key = data[position : position + _SHORTEST_MATCH]
        earlier, latest[key] = latest.get(key), position
        if earlier is None or position - earlier > _FARTHEST_MATCH:
            position += 1
            continue
        length, longest = _SHORTEST_MATCH, min(_LONGEST_MATCH, len(data) - position)
        while length < longest and data[earlier + length] == data[position + length]:
            length += 1
        flush_literals()
        high, low = divmod(position - earlier - 1, 256)
        packed.extend(((length - 2) << 5 | high, low) if length < 9 else (7 << 5 | high, length - 9, low))
        position = literal_from = position + length
    position = len(data)
    flush_literals()
    return bytes(packed)


def encoded_spectrum(counts: Iterable[tuple[int, int]]) -> bytes:
    """From (bin, count) in rising order. A negative number stands for that many empty bins."""
    words, next_bin = [], 0
    for flight_bin, count in counts:
        words += [next_bin - flight_bin, count] if flight_bin > next_bin else [count]
        next_bin = flight_bin + 1
    return lzf_compressed(struct.pack(f"<{len(words)}i", *words))


class UimfWriter:
    """The file grows frame by frame, as an instrument's does."""

    def __init__(self, path: Path, tube: FlightTube, started_s: float) -> None:
        self.frames = 0
        self._tube = tube
        self._database = sqlite3.connect(path, check_same_thread=False)
        self._database.executescript("PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY;" + _TABLES)
        started = datetime.fromtimestamp(started_s, UTC)
        values: dict[tuple[int, str], float | str] = {
            (1, "InstrumentName"): "SIMULATED",
            (2, "DateStarted"): f"{started:%Y-%m-%d %I:%M:%S} {'PM' if started.hour >= 12 else 'AM'}",
            (3, "NumFrames"): 0,
            (4, "TimeOffset"): 0,
            (5, "BinWidth"): tube.bin_ns,
            (6, "Bins"): tube.bins,
            (8, "TOFIntensityType"): "ADC",
        }
        with self._database:
            self._database.executemany(
                "INSERT INTO Global_Params VALUES (?, ?, ?, ?, '')",
                [(*key, str(value), _DOT_NET_TYPES[type(value)]) for key, value in values.items()],
            )

    def add_frame(self, start_s: float, duration_s: float, accumulations: int, scans: int, points: list[Point]) -> None:
        """`points` are sorted, each scan and bin at most once. An empty scan gets no row."""
        self.frames += 1
        values: dict[tuple[int, str], float] = {
            (1, "StartTimeMinutes"): start_s / 60,
            (2, "DurationSeconds"): float(duration_s),
            (3, "Accumulations"): accumulations,
            (4, "FrameType"): 1,
            (6, "CalibrationDone"): 1,
            (7, "Scans"): scans,
            (11, "AverageTOFLength"): self._tube.push_period_ns,
            (12, "CalibrationSlope"): self._tube.slope,
            (13, "CalibrationIntercept"): self._tube.intercept_us,
        }
        rows = []
        for scan, group in itertools.groupby(points, key=lambda point: point[0]):
            counts = [point[1:] for point in group]
            tallest_bin, tallest = max(counts, key=lambda each: each[1])
            summary = (len(counts), tallest, self._tube.mz_of(tallest_bin), sum(count for _, count in counts))
            rows.append((self.frames, scan, *summary, encoded_spectrum(counts)))
        with self._database as database:
            database.executemany(
                "INSERT OR IGNORE INTO Frame_Param_Keys VALUES (?, ?, ?, '')",
                [(*key, _DOT_NET_TYPES[type(value)]) for key, value in values.items()],
            )
            database.executemany(
                "INSERT INTO Frame_Params VALUES (?, ?, ?)",
                [(self.frames, key[0], str(value)) for key, value in values.items()],
            )
            database.executemany("INSERT INTO Frame_Scans VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
            database.execute("UPDATE Global_Params SET ParamValue = ? WHERE ParamID = 3", (str(self.frames),))

    def close(self) -> None:
        self._database.close()
