"""What a technique does for itself: it reads, fits and converts. All that is no physics is done for it.

`calibrating` and `applying` are that one pipeline.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from imsdaq.core.ions import Charge, Ion
from imsdaq.core.notices import Evidence, Notice
from imsdaq.core.plausible import Mask, implausible
from imsdaq.readers.ions import Ions, ions_in
from imsdaq.readers.tables import Table
from imsdaq.reference.known import Calibrant, Known
from imsdaq.reference.matching import ion_of
from imsdaq.reference.tables import Reference
from imsdaq.storage.calibration_file import Calibration, Quantity
from imsdaq_calibration.mobility import Array

Charges = NDArray[np.int64]


@dataclass(frozen=True, kw_only=True)
class CalibrateOptions:
    """As the user typed them. Each technique adds its own, and its job's docstring says what they mean."""

    model: str | None = None
    gas: str | None = None
    temperature: str | None = None
    withhold: Sequence[str] = ()


@dataclass(frozen=True)
class ApplyOptions:
    """What is known of the unknowns' run beyond their table, as the user typed it."""

    pressure: str | None = None
    temperature: str | None = None
    ramp_rate: str | None = None
    acquisition: str | Path | None = None
    """The instrument's own folder or metadata file of that run."""
    mz: float | None = None
    charge: int | None = None
    helium: bool = False
    edc: float | str | None = None


@dataclass(frozen=True)
class Context:
    """What a technique is given in order to read a file."""

    evidence: Evidence
    sign: int = 0
    """Of the reference's ions, or of the calibration's. It counts only where the file gives none."""
    sign_from: str = ""
    reference: Reference | None = None

    @property
    def sought(self) -> list[Ion]:
        """The reference's ions, to look for among a file's peaks."""
        return list(map(ion_of, self.reference.values)) if self.reference else []

    def ions_in(self, table: Table, *, sign: int = 0, charge: int = 0, recognise: bool = False) -> Ions:
        """`sign` is the polarity of the run itself and `charge` a typed one, where there are such."""
        sign = sign or (charge > 0) - (charge < 0)
        usual, source = Charge(abs(charge), sign or self.sign), None if sign else self.sign_from
        return ions_in(table, self.evidence, usual=usual, guessed_from=source, recognise=recognise)


@dataclass(frozen=True, kw_only=True)
class Calibrants:
    """What a technique has read. Each adds what it measured, with one value for each row."""

    rows: list[Calibrant]
    table: Table | None = None
    temperature_K: float | None = None
    """Of the instrument's gas, if the file states it."""


class GasState(NamedTuple):
    name: str
    temperature_K: float


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The first six go into the Calibration as they are. The values are in the technique's quantity."""

    model: str
    axis: str
    parameters: dict[str, float]
    covariance: list[list[float]]
    valid_range: dict[str, tuple[float, float]]
    settings: dict[str, Any]
    validation: dict[str, Any]
    used: list[Known]
    measured: Array
    fitted: Array
    left_out_percent: Array
    """These three have a value for each calibrant that was `used`."""
    withheld: list[Known]
    predicted: Array
    u_predicted: Array


@dataclass(frozen=True)
class Converted:
    """One value for each row; NaN where there is none."""

    k0: Array
    u_k0: Array
    ccs: Array
    u_ccs: Array
    extrapolated: Mask
    warnings: tuple[Notice, ...] = ()

    @classmethod
    def of(
        cls,
        calibration: Calibration,
        measured: Array,
        mz: Array,
        values: tuple[Array, Array],
        relative_uncertainties: tuple[Array, Array],
        outside: Mask,
        explained: Mask | None = None,
    ) -> Self:
        """From K0 and CCS. It takes away what no ion can have, and counts the rows that have no value.

        `explained` are those rows for which the technique gives its own reason.
        """
        impossible, empty = implausible("k0", values[0], calibration.gas), np.isnan(measured)
        k0, ccs = (np.where(impossible, np.nan, each) for each in values)
        no_mz = np.isnan(mz) & ~empty & (~np.isnan(k0) | (calibration.quantity == "ccs"))
        beyond = np.isnan(k0) & ~empty & ~no_mz & ~(np.False_ if explained is None else explained)
        counted = (
            (
                "rows-beyond",
                beyond,
                "would have a K0 that no ion has, and so have no value. Check their column and unit",
            ),
            ("rows-empty", empty, "are empty or 0, and have no value"),
            ("mz-missing", no_mz, "have no m/z, and so no CCS"),
        )
        warnings = tuple(
            Notice(code, f"{rows.sum()} of {len(k0)} rows {what}.", gravity="doubt" if rows is beyond else "remark")
            for code, rows, what in counted
            if rows.any()
        )
        return cls(k0, k0 * relative_uncertainties[0], ccs, ccs * relative_uncertainties[1], outside & ~empty, warnings)


@dataclass(frozen=True)
class Unknowns:
    """A converted file, in the order of its rows."""

    table: Table | None
    """Its columns are carried into the output."""
    ions: Ions
    converted: Converted
    extra: dict[str, list[Any]] = field(default_factory=dict)
    """Further columns that the technique adds."""
    peaks: list[dict[str, Any]] = field(default_factory=list)
    """Where the rows are the points of traces: each trace's fitted peak."""
    other_polarity: Mask | bool = False
    """The rows that show it by something other than their charge."""


Options = TypeVar("Options", bound=CalibrateOptions)
Read = TypeVar("Read", bound=Calibrants)


@dataclass(frozen=True)
class Technique(Generic[Options, Read]):
    """Each sub-package has one, as `TECHNIQUE`."""

    name: str
    quantity: Quantity
    """What is fitted."""
    models: tuple[str, ...]
    usual_temperature_K: float
    options: type[Options]
    apply_options: frozenset[str]
    """The fields of ApplyOptions that mean something here. Giving another is an error."""
    read: Callable[[Path, Options, Context], Read]
    fit: Callable[[Read, list[Known], Mask, GasState, Options, Evidence], Fit]
    """It is given the known value of each row, and which rows are withheld."""
    convert_file: Callable[[Calibration, Path, ApplyOptions, Context], Unknowns]
    convert: Callable[[Calibration, Array, Array, Charges], Converted]
    """Takes values on the calibration's axis, under its own conditions, with their m/z and charges."""


def technique_named(name: str) -> Technique[Any, Any]:
    technique: Technique[Any, Any] = import_module(f"imsdaq.techniques.{name}").TECHNIQUE
    return technique


def technique_of(calibration: Calibration) -> Technique[Any, Any]:
    return technique_named(calibration.technique)
