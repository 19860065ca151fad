"""The subscriber behind the page. It only notes what it hears; whoever looks does the work."""

import threading
import time
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from imsdaq.acquisition.events import Event
from imsdaq.acquisition.monitor import PRESSURE, SUPPLY_VOLTAGE, TEMPERATURE
from imsdaq.core.errors import UnsafeBench
from imsdaq.live.traces import Seen
from imsdaq.live.visits import LatestVisits
from imsdaq.storage.records import Conditions, Header, Incident, StepRecord
from imsdaq.storage.run import Run

_MOST_READINGS = 240
_MOST_ROUNDS = 300
_MOST_INCIDENTS = 50


@dataclass(frozen=True)
class Glance:
    status: dict[str, Any]
    seen: Seen
    visits: LatestVisits | None
    """None where no K0 is to be had, as in a blank."""


class Board:
    def __init__(self, title: str, out: Path, simulated: bool) -> None:
        """`out` is the run's file, or a campaign's folder."""
        self._lock = threading.Lock()  # never held during I/O or arithmetic on a trace
        self._out = self._path = out
        self._status: dict[str, Any] = {
            "title": title,
            "simulated": simulated,
            "high_voltage": "unknown",
            "activity": "Connecting",
            "ramping": False,
            "incident_count": 0,
        }
        self._heard_s = time.monotonic()
        self._readings: dict[str, deque[tuple[float, float]]] = defaultdict(partial(deque, maxlen=_MOST_READINGS))
        self._rounds: deque[dict[str, Any]] = deque(maxlen=_MOST_ROUNDS)
        self._incidents: deque[dict[str, Any]] = deque(maxlen=_MOST_INCIDENTS)
        self._samples: list[str] = []
        self._blank = self._supply_in_hand = False
        self._run: Run | None = None
        self._steps: list[StepRecord] = []
        self._seen = Seen()
        self._visits: LatestVisits | None = None

    def __call__(self, event: Event) -> None:
        """Never raises: a board that was dropped would go on showing an old state of the high voltage."""
        with self._lock:
            self._heard_s = time.monotonic()
            self._follow_high_voltage(event)
        try:
            # Only a resumed run starts without a header. Its file is read before the supply is switched on.
            resumed = event.name == "run_started" and event.record is None
            earlier = LatestVisits.stored_in(self._path) if resumed else None
            with self._lock:
                self._follow_record(event, earlier)
                self._follow_progress(event)
                self._follow_campaign(event)
        except Exception as error:
            with self._lock:
                self._note(time.time(), f"This page missed an update ({error}). The run is not affected.")

    def end(self, failure: BaseException | None) -> None:
        with self._lock:
            status = self._status
            if isinstance(failure, UnsafeBench):
                status["high_voltage"] = "unsafe"
            elif status["high_voltage"] == "on":
                status["high_voltage"] = "unknown"
            activity = "Finished" if failure is None else "Stopped"
            status.update(ended=True, activity=activity, reason=str(failure or ""), remaining_s=None)
            status.update(ended_at_s=time.time(), ramping=False)

    def glance(self) -> Glance:
        with self._lock:
            status = self._status | {
                "quiet_s": time.monotonic() - self._heard_s,
                "readings": {name: list(each) for name, each in self._readings.items()},
                "rounds": list(self._rounds),
                "incidents": list(self._incidents),
            }
            return Glance(status, self._seen, None if self._blank else self._visits)

    def _follow_high_voltage(self, event: Event) -> None:
        match event.name:
            case "campaign_run":
                self._status["high_voltage"] = "unknown"
            case "run_started" | "tuning_started":
                self._status["high_voltage"], self._supply_in_hand = "on", False
            case "conditions" | "field_started":
                self._supply_in_hand = True
            case "run_finished" | "tuning_finished" | "sample_change":
                # A job that failed before it took the supply in hand has not read it back.
                state = "off" if self._supply_in_hand or event.name == "sample_change" else "unknown"
                if event.data.get("unsafe"):
                    state = "unsafe"
                self._status.update(high_voltage=state, off_at_s=time.time(), set_V=None, ramping=False)
                self._readings.pop(SUPPLY_VOLTAGE, None)

    def _follow_record(self, event: Event, earlier: LatestVisits | None) -> None:
        match event.record:
            case Header() as header:
                self._begin(LatestVisits(self._path, header))
            case None if earlier:
                self._begin(earlier)
            case Conditions(channels=channels):
                self._status["ramping"] &= SUPPLY_VOLTAGE not in channels
                for name in channels.keys() & {SUPPLY_VOLTAGE, PRESSURE, TEMPERATURE}:
                    self._readings[name].append((float(channels[name].time_s[-1]), float(channels[name].values[-1])))
            case StepRecord() as step:
                self._steps.append(step)
                self._seen = Seen(self._run, step.set_V, tuple(self._steps))
                whole = len(self._steps) == step.steps_in_visit
                if self._visits and whole and not any(each.flags for each in self._steps):
                    self._visits = self._visits.adding(self._steps)
            case Incident() as incident:
                self._note(incident.time_s, incident.message, incident.response)
                self._visits = self._visits and self._visits.heeding(incident)

    def _begin(self, visits: LatestVisits) -> None:
        header = visits.header
        self._visits, self._run = visits, Run(self._path, header)
        self._seen = Seen(self._run)
        done = visits.visits[-1][-1].step if visits.visits else 0
        self._status["simulated"] |= header.simulated
        self._status.update(
            subject=", ".join(filter(None, (header.sequence.replace("_", " "), header.mixture))),
            activity="Switching on",
            step=done,
            planned_steps=header.planned_steps,
            done=done / header.planned_steps,
        )

    def _follow_progress(self, event: Event) -> None:
        data, status = event.data, self._status
        if "set_V" in data:  # the readings of a ramp come only once it is over
            status["ramping"] = data["set_V"] != status.get("set_V")
        status.update((key, data[key]) for key in ("set_V", "remaining_s") if key in data)
        match event.name:
            case "field_started":
                self._steps = []
                status["activity"] = "Setting the field" if data["attempt"] == 1 else "Repeating the field"
            case "progress" | "step_done":
                done = (data["step"] - 1 + min(data.get("done", 1.0), 1.0)) / status["planned_steps"]
                status.update(activity="Measuring", step=data["step"], done=done)
                if event.trace is not None and status.get("set_V"):
                    self._seen = Seen(self._run, status["set_V"], tuple(self._steps), event.trace)
                elif not status.get("set_V"):  # a campaign reads the spray before its first field
                    status.update(activity="Waiting for a steady spray", step=0, done=0.0)
            case "spray":
                status["activity"] = "Waiting for a steady spray"
            case "run_finished":
                status.update(activity="Saving the run", remaining_s=None)
            case "tuning_started":
                status["simulated"] |= data["simulated"]
                status.update(tuning=True, subject=data["pattern"], activity="Setting the field", done=0.0)
            case "tuning_round":
                self._rounds.append(data)
                self._seen = Seen(averaging=event.trace)
                status.update(activity="Tuning", done=data["done"])

    def _follow_campaign(self, event: Event) -> None:
        data = event.data
        match event.name:
            case "campaign_started":
                self._samples = data["samples"]
            case "sample_change":
                self._status["activity"] = f"Waiting for the next sample: {data['sample']}"
            case "campaign_run":
                self._path, self._blank = self._out / data["file"], data["blank"]
                self._seen, self._visits = Seen(), None
                place = f"sample {self._samples.index(data['sample']) + 1} of {len(self._samples)}"
                sample = f"Blank before {data['sample']}" if self._blank else data["sample"]
                self._status.update(sample=f"{sample} ({place})", blank=self._blank, activity="Connecting")
            case "run_judged" if data["status"] == "rejected":
                self._note(time.time(), f"{data['file']} is rejected. {' '.join(data['reasons'].values())}")

    def _note(self, time_s: float, message: str, response: str = "note") -> None:
        self._incidents.append({"time_s": time_s, "message": message, "response": response})
        self._status["incident_count"] += 1
