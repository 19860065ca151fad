"""What every technique offers, so that `apply`, `resolution` and `report` need not know which they have."""

from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from imsdaq.readers.tables import Table
from imsdaq.storage.calibration_file import Calibration
from imsdaq_calibration.mobility import Array


@dataclass(frozen=True)
class Converted:
    """One value for each row; NaN where there is none."""

    k0: Array
    u_k0: Array
    ccs: Array
    u_ccs: Array
    extrapolated: NDArray[np.bool_]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Unknowns:
    """A converted file, in the order of its rows."""

    table: Table | None
    """Its columns are carried into the output."""
    ions: list[str | None]
    mz: Array
    charge: NDArray[np.int64]
    converted: Converted
    extra: dict[str, list[float | str | bool | None]] | None = None
    """Further columns that the technique adds."""
    peaks: list[dict[str, Any]] = field(default_factory=list)
    """Where the rows are the points of traces: each trace's fitted peak."""


@dataclass(frozen=True)
class ApplyOptions:
    """What is known of the unknowns' run beyond their table, as the user typed it."""

    pressure: str | None = None
    temperature: str | None = None
    ramp_rate: str | None = None
    acquisition: Path | None = None
    """The instrument's own folder or metadata file of that run."""
    mz: float | None = None
    charge: int | None = None
    helium: bool = False
    edc: float | str | None = None


class Technique(Protocol):
    """The module `imsdaq.techniques.<name>.applying`."""

    HONOURED_OPTIONS: frozenset[str]
    """The fields of ApplyOptions that mean something here. Giving another is an error."""

    def convert(self, calibration: Calibration, measured: Array, mz: Array, charge: NDArray[np.int64]) -> Converted:
        """`measured` is on the calibration's axis, under the conditions of the calibration itself."""

    def convert_file(self, calibration: Calibration, path: Path, options: ApplyOptions) -> Unknowns: ...


def technique_of(calibration: Calibration) -> Technique:
    return cast(Technique, import_module(f"imsdaq.techniques.{calibration.technique}.applying"))
