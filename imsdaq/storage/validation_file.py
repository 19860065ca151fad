"""A saved validation of a bench: versioned JSON, from which its text, JUnit XML and report are drawn."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from imsdaq.core.notices import Source
from imsdaq.storage.atomic import write_text
from imsdaq.storage.saved_json import SavedModel, read_saved
from imsdaq.version import __version__
from imsdaq_drivers.roles import Identity

VALIDATION_FORMAT = 1
VALIDATION_FILE = "validation.json"
FORMAT_NAME = "imsdaq validation"

Stage = Literal["instruments", "gates", "voltage", "calibrant"]
Status = Literal["pass", "fail", "not_run"]
STATUSES: tuple[Status, ...] = ("pass", "fail", "not_run")


class Check(SavedModel):
    stage: Stage
    subject: str
    """An instrument's name, or a part of the bench such as "gate 1"."""
    name: str
    status: Status
    measured: str = ""
    limit: str = ""
    cause: str = ""
    """Of a failure, the likely cause and the remedy. Of a check that was not run, why not."""
    value: float | None = None
    """With `lowest`, `highest` and `unit`: `measured` and `limit` as numbers, where they are such."""
    lowest: float | None = None
    highest: float | None = None
    unit: str = ""


class VoltageStep(SavedModel):
    """One step of the staircase. Voltages are magnitudes at the tube, by the bench file's probe ratios."""

    set_V: float
    supply_V: float
    current_A: float | None
    gates_V: dict[int, float]
    expected_V: dict[int, float]
    settling_s: float | None


class CalibrantIon(SavedModel):
    ion: str | None
    k0: float
    u_k0: float | None
    reference_k0: float | None = None
    u_reference_k0: float | None = None


class Validation(SavedModel):
    bench_name: str
    inputs: list[Source]
    """The bench file, then the reference if there is one."""
    simulated: bool
    """In whole or in part."""
    real_instruments: tuple[str, ...]
    seed: int | None
    identities: dict[str, Identity]
    checks: list[Check]
    voltage_steps: list[VoltageStep] = Field(default_factory=list)
    ions: list[CalibrantIon] = Field(default_factory=list)
    bench_lines: str = ""
    """Measured values as TOML, to paste into the bench file."""
    folder: str
    """Where it was written, with its wire log and the calibrant's run."""
    stopped: str = ""
    """Why it ended early, if it did."""
    warnings: tuple[str, ...] = ()
    software_version: str = __version__
    created_utc: str = Field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))

    @property
    def counts(self) -> dict[Status, int]:
        return {status: sum(check.status == status for check in self.checks) for status in STATUSES}

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.status == "fail"]

    @property
    def passed(self) -> bool:
        """Checks that were not run do not count against it."""
        return not self.failures and not self.stopped

    def document(self) -> dict[str, Any]:
        head = {"format": FORMAT_NAME, "format_version": VALIDATION_FORMAT}
        return {**head, "passed": self.passed, "counts": self.counts, **self.model_dump(mode="json")}


def write_validation(validation: Validation, path: Path) -> None:
    write_text(path, json.dumps(validation.document(), indent=1, allow_nan=False) + "\n")


def read_validation(path: Path) -> Validation:
    return read_saved(path, Validation, FORMAT_NAME, VALIDATION_FORMAT, "`imsdaq validate` writes one.")
