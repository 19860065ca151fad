"""The pressure and temperature of each visit from the log of conditions, with what they are uncertain by."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imsdaq.analysis.runs.attached_log import attached_channels, covers, during
from imsdaq.core.errors import InputError
from imsdaq.settings.bench import Bench, Role
from imsdaq.storage.records import Series, StepRecord
from imsdaq.storage.run import Run
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array

_SAMPLES_PER_STEP = 16


@dataclass(frozen=True)
class VisitGas:
    pressure_Torr: Array
    temperature_K: Array
    influences: list[Influence]
    missing: list[str]


def gas_of(run: Run, bench: Bench, visits: Sequence[Sequence[StepRecord]]) -> VisitGas:
    pressure_Torr = _sensors(run, "pressure", visits)[0]
    sensors_K = _sensors(run, "temperature", visits)
    temperature_K = sensors_K.mean(axis=0)
    influences, missing = [], []
    quantities: list[tuple[Role, str, Array, float | None]] = [
        ("pressure", "pressure_Torr", pressure_Torr, bench.tube.pressure_uncertainty_Torr),
        ("temperature", "temperature_K", temperature_K, bench.tube.temperature_uncertainty_K),
    ]
    for role, shifted, values, against_sensor in quantities:
        shift: dict[str, Any]
        accuracy = run.header.instruments[bench.instrument_for(role) or ""].accuracy.get(role)
        # The bench file says nothing of a log that stands in for a live gauge.
        if accuracy and not (role in run.logged and role in attached_channels(run)):
            shift = {shifted: accuracy.u_relative * values + accuracy.u_absolute}
            influences.append(Influence(f"{role} sensor", "uniform", **shift))
        else:
            missing.append(f"{role} sensor")
        if against_sensor is None:
            missing.append(f"gas {role}")
        else:
            shift = {shifted: against_sensor}
            influences.append(Influence(f"gas {role}", "normal", **shift))
    if len(sensors_K) > 1:  # the ions' mean temperature may lie anywhere between the sensors'
        influences.append(Influence("temperature spread", "uniform", temperature_K=np.ptp(sensors_K, axis=0) / 12**0.5))
    return VisitGas(pressure_Torr, temperature_K, influences, missing)


def _sensors(run: Run, quantity: str, visits: Sequence[Sequence[StepRecord]]) -> Array:
    """A row for each sensor, a column for each visit."""
    names = [name for name in run.conditions if name.split("_")[0] == quantity]
    if not names:
        raise InputError(f"{run.path} has no {quantity} yet. Add the logger's export with `imsdaq attach`.")
    if (attached := attached_channels(run).get(quantity)) and not all(covers(attached, steps) for steps in visits):
        raise InputError(
            f"{run.path} has steps from after its {quantity} was attached. Attach an export that covers them all."
        )
    return np.array([[_mean_during(run.conditions_at(steps, name), steps) for steps in visits] for name in names])


def _mean_during(series: Series, steps: Sequence[StepRecord]) -> float:
    start_s, end_s = steps[0].started_s, steps[-1].ended_s
    near = during(series, start_s, end_s)
    times_s = np.linspace(start_s, end_s, _SAMPLES_PER_STEP * len(steps))
    return float(np.interp(times_s, near.time_s, near.values).mean())
