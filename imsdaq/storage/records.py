"""What a run is made of. The journal and run.h5 are two ways to keep the same records.

Times are seconds since 1970, UTC.
"""

import base64
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator

from imsdaq_calibration.mobility import Array
from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import GateProgram, Identity

RUN_FORMAT = 1

Status = Literal["complete", "interrupted", "failed", "incomplete"]
"""A run is "incomplete" when its program died without saying why."""


def _as_array(value: Any) -> Array:
    return np.frombuffer(base64.b64decode(value), "<f8") if isinstance(value, str) else np.asarray(value, float)


Floats = Annotated[
    Array,
    PlainValidator(_as_array),
    PlainSerializer(lambda array: base64.b64encode(array.astype("<f8").tobytes()).decode(), when_used="json"),
]


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_inf_nan="constants")


class Series(Stored):
    """The readings of one channel."""

    unit: str
    time_s: Floats
    values: Floats


class Trace(Stored):
    """Signal against the time since the shot began."""

    unit: str
    first_s: float
    interval_s: float
    values: Floats
    shots: int
    clipped_shots: int = 0
    repeated_shots: int = 0
    """Shots that were dropped because the digitizer returned the last one again."""

    @property
    def time_s(self) -> Array:
        return self.first_s + self.interval_s * np.arange(len(self.values), dtype=float)


class InstrumentRecord(Stored):
    driver: str
    roles: tuple[str, ...]
    identity: Identity
    accuracy: dict[str, Accuracy]


class Header(Stored):
    kind: Literal["header"] = "header"
    format_version: int = RUN_FORMAT
    software_version: str
    started_s: float
    sequence: str
    mixture: str | None
    planned_steps: int
    planned_visits: int
    simulated: bool
    seed: int | None
    bench_name: str
    bench_text: str
    method_name: str
    method_text: str
    instruments: dict[str, InstrumentRecord]


class StepRecord(Stored):
    kind: Literal["step"] = "step"
    step: int
    visit: int
    attempt: int
    steps_in_visit: int
    replicate: int
    field: int
    set_V: float
    started_s: float
    ended_s: float
    program: GateProgram
    """As the hardware really quantised it."""
    traces: dict[str, Trace]
    readbacks: dict[str, Series]
    flags: tuple[str, ...] = ()
    """The checks that this step failed."""


class Conditions(Stored):
    """The next part of the log of every reading."""

    kind: Literal["conditions"] = "conditions"
    channels: dict[str, Series]


class Incident(Stored):
    kind: Literal["incident"] = "incident"
    time_s: float
    problem: str
    response: Literal["retry", "repeat", "leave out", "stop", "note"]
    message: str
    visit: int | None = None
    attempt: int | None = None
    """With `visit`: the attempt that this incident spoils."""


class Attachment(Stored):
    """Data from another program's file, added beside the raw data."""

    kind: Literal["attachment"] = "attachment"
    source: str
    sha256: str
    details: dict[str, str] = Field(default_factory=dict)
    channels: dict[str, Series] = Field(default_factory=dict)
    traces: dict[str, dict[str, Trace]] = Field(default_factory=dict)
    """By `step_key`, then by name."""


class WireLines(Stored):
    kind: Literal["wire"] = "wire"
    lines: list[str]


class Ending(Stored):
    """A resumed run has several; the last one counts, unless steps follow it."""

    kind: Literal["ending"] = "ending"
    ended_s: float
    status: Status
    reason: str
    tripped: bool = False
    """Whether a trip of the supply came after the last step. It is worked out when run.h5 is built."""


Record = Header | StepRecord | Conditions | Incident | Attachment | WireLines | Ending


def step_key(step: int, attempt: int) -> str:
    return f"{step:05d}" if attempt == 1 else f"{step:05d}_attempt_{attempt}"


def ranges_of(channels: dict[str, Series]) -> dict[str, dict[str, Any]]:
    return {
        name: {"unit": each.unit, "readings": len(each.values), "min": each.values.min(), "max": each.values.max()}
        for name, each in channels.items()
    }
