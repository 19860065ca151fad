"""A saved validation of a bench: versioned JSON, and the same as JUnit XML for a test server."""

import json
import re
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any, Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pydantic import Field

from imsdaq.core.notices import Source
from imsdaq.storage.atomic import write_text
from imsdaq.storage.saved_json import SavedModel, SavedResult, read_saved
from imsdaq.version import __version__
from imsdaq_drivers.roles import Identity

VALIDATION_FORMAT = 2
"""It adds the stage "bounds". A validation without that stage is still saved as version 1."""
FORMAT_NAME = "imsdaq validation"

Stage = Literal["instruments", "gates", "voltage", "calibrant", "bounds"]
Status = Literal["pass", "fail", "not_run"]
STATUSES: tuple[Status, ...] = ("pass", "fail", "not_run")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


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


class Validation(SavedResult):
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
    """Where it was written, with its wire log and the calibrant's runs."""
    stopped: str = ""
    """Why it ended early, if it did."""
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
        version = VALIDATION_FORMAT if any(check.stage == "bounds" for check in self.checks) else 1
        return self.saved_as(FORMAT_NAME, version) | {"passed": self.passed, "counts": self.counts}


def write_validation(validation: Validation, path: Path) -> None:
    write_text(path, json.dumps(validation.document(), indent=1, allow_nan=False) + "\n")


def read_validation(path: Path) -> Validation:
    return read_saved(path, Validation, FORMAT_NAME, VALIDATION_FORMAT, "`imsdaq validate` writes one.")


def junit_xml(validation: Validation) -> str:
    title = "imsdaq validate (SIMULATED)" if validation.simulated else "imsdaq validate"
    root = Element("testsuites", _counts(validation.checks), name=title)
    for stage, group in groupby(validation.checks, lambda check: check.stage):
        checks = list(group)
        suite = SubElement(root, "testsuite", _counts(checks), name=stage, timestamp=validation.created_utc[:19])
        SubElement(
            SubElement(suite, "properties"), "property", name="simulated", value=str(validation.simulated).lower()
        )
        for check in checks:
            case = SubElement(suite, "testcase", classname=f"{stage}.{check.subject}", name=check.name)
            found = f"measured: {check.measured or 'nothing'}; limit: {check.limit or 'none'}"
            if check.status != "pass":
                SubElement(case, "failure" if check.status == "fail" else "skipped", message=check.cause).text = found
            SubElement(case, "system-out").text = found
    if validation.stopped:  # or a validation that was cut short would look like one that passed
        suite = SubElement(root, "testsuite", name="ending", tests="1", failures="0", errors="1", skipped="0")
        case = SubElement(suite, "testcase", classname="ending", name="ran to its end")
        SubElement(case, "error", message=validation.stopped)
        root.attrib |= {"tests": str(len(validation.checks) + 1), "errors": "1"}
    indent(root)
    # A garbled reply may hold control characters.
    return _NOT_XML.sub("\ufffd", f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode")}\n')


def _counts(checks: list[Check]) -> dict[str, str]:
    statuses = [check.status for check in checks]
    failures, skipped = statuses.count("fail"), statuses.count("not_run")
    return {"tests": str(len(checks)), "failures": str(failures), "errors": "0", "skipped": str(skipped)}
