"""Finding, opening and releasing the device."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, ClassVar

from pydwf import DwfDeviceParameter, DwfLibrary, PyDwfError

from imsdaq_drivers.analog_discovery.analog_gates import AnalogGates
from imsdaq_drivers.analog_discovery.digital_gates import DigitalGates
from imsdaq_drivers.analog_discovery.patterns import require_playable
from imsdaq_drivers.analog_discovery.scope import Scope
from imsdaq_drivers.analog_discovery.settings import AnalogDiscoverySettings
from imsdaq_drivers.analog_discovery.static_pins import drive_start_line
from imsdaq_drivers.analog_discovery.triggers import external_edge
from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import LinkError, SetupError
from imsdaq_drivers.quantities import Accuracy, SettingsModel
from imsdaq_drivers.roles import GateProgram, Identity, Pace, Sampling, Shot

_MODELS = {3: "Analog Discovery 2", 10: "Analog Discovery 3"}
_CONFIGURATION = 0  # the AD2's larger scope buffer comes without a pattern generator
_KEEP_RUNNING_ON_CLOSE = 0  # so that the pins go on driving the gates closed, and do not float
_ALL_CLOSED = GateProgram(("closed", "closed"), 0.1)


@dataclass(frozen=True)
class _Session:
    device: Any
    gates: DigitalGates | AnalogGates | None
    scope: Scope


class AnalogDiscovery:
    """After a failed call the device is released; its next use opens the same unit again."""

    Settings: ClassVar[type[SettingsModel]] = AnalogDiscoverySettings
    pace: ClassVar[Pace] = "polled"

    def __init__(self, name: str, settings: AnalogDiscoverySettings, context: DriverContext) -> None:
        self.name = name
        self.settings = settings
        self.context = context
        self._identity: Identity | None = None
        self._session: _Session | None = None

    def accuracy(self) -> dict[str, Accuracy]:
        return {"time": Accuracy(self.settings.clock_accuracy, 0.0, "s", "bench file")}

    def role_problem(self, roles: Collection[str]) -> str | None:
        """Why the settings do not suit the roles that the bench file gives it, if so."""
        if "gates" in roles and not self.settings.gate_lines:
            return "the role 'gates' needs the settings gate_1 and gate_2."
        if "gates" not in roles and self.settings.gate_lines:
            return "another instrument makes the gates, so remove gate_1 and gate_2."
        if "start_signal" in roles and not self.settings.start_signal:
            return "the role 'start_signal' needs a setting such as start_signal = { pin = 2, active = \"high\" }."
        return None

    def gate_problem(self, program: GateProgram) -> str | None:
        """Whether the pulses fit its buffer is known only once the unit is open."""
        try:
            require_playable(self.name, program.gates, program.period_s)
        except SetupError as error:
            return str(error)
        return None

    def connect(self) -> Identity:
        with self._opened():
            self.close_gates()
        assert self._identity is not None
        return self._identity

    def disconnect(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            with suppress(PyDwfError):
                session.device.close()

    def program_gates(self, program: GateProgram) -> GateProgram:
        self._log(">", program)
        with self._opened() as session:
            if session.gates is None:
                raise SetupError(f"{self.name}: {self.role_problem(['gates'])}")
            real = session.gates.start(program)
        self._log("<", real)
        return real

    def close_gates(self) -> None:
        if self.settings.gate_lines:
            self.program_gates(_ALL_CLOSED)

    def signal_start(self) -> None:
        if (line := self.settings.start_signal) is None:
            raise SetupError(f"{self.name}: give start_signal its pin and active level in the bench file.")
        self._log(">", "start signal")
        with self._opened() as session:
            try:
                drive_start_line(session.device, line, active=True)
                self.context.clock.sleep(line.length_s)
            finally:
                drive_start_line(session.device, line, active=False)

    def start_shots(self, window_s: float) -> Sampling:
        return self._start_scope(window_s, spare=False)

    @property
    def spare_input(self) -> str:
        return f"scope input {3 - self.settings.channel}"

    def start_spare_shots(self, window_s: float) -> Sampling:
        return self._start_scope(window_s, spare=True)

    def read_shot(self, timeout_s: float) -> Shot:
        with self._opened() as session:
            return session.scope.read(timeout_s)

    def stop_shots(self) -> None:
        with self._opened() as session:
            session.scope.stop()

    def _start_scope(self, window_s: float, *, spare: bool) -> Sampling:
        self._log(">", f"record {window_s:g} s" + f" on {self.spare_input}" * spare)
        with self._opened() as session:
            edge = session.gates.shot_start if session.gates else external_edge(self.settings)
            sampling = session.scope.start(window_s, edge, spare=spare)
        self._log("<", sampling)
        return sampling

    def _log(self, direction: str, what: object) -> None:
        self.context.wire_log(self.name, direction, str(what).encode())

    @contextmanager
    def _opened(self) -> Iterator[_Session]:
        try:
            self._session = self._session or self._open()
            yield self._session
        except PyDwfError as error:
            self._log("!", error)
            self.disconnect()
            raise LinkError(
                f"{self.name} failed ({' '.join(str(error).split())}). Check its USB cable, and close the "
                "WaveForms program if it is open."
            ) from error

    def _open(self) -> _Session:
        try:
            library = DwfLibrary()
        except PyDwfError as error:
            raise SetupError(
                f"{self.name}: Digilent's WaveForms runtime is not installed. Install WaveForms, or add "
                "--simulate to work without hardware."
            ) from error
        index, identity = self._choose(library.deviceEnum)
        library.paramSet(DwfDeviceParameter.OnClose, _KEEP_RUNNING_ON_CLOSE)
        device = library.deviceControl.open(index, _CONFIGURATION)
        try:
            device.autoConfigureSet(0)  # or every setting would reach the pins on its own, with glitches
            drive_start_line(device, self.settings.start_signal, active=False)
            gates = None
            if line := self.settings.gate_1:
                gates = (AnalogGates if line.output else DigitalGates)(self.name, device, self.settings)
            scope = Scope(self.name, device, self.settings, self.context.clock)
        except BaseException:
            device.close()
            raise
        self._identity = identity
        self._log("!", f"opened {identity}")
        return _Session(device, gates, scope)

    def _choose(self, devices: Any) -> tuple[int, Identity]:
        wanted = self._identity.serial if self._identity else self.settings.serial_number
        found = [
            (index, Identity("Digilent", _MODELS[kind], devices.serialNumber(index)))
            for index in range(devices.enumerateDevices())
            if (kind := devices.deviceType(index)[0]) in _MODELS
        ]
        if not found:
            raise LinkError(f"{self.name}: no Analog Discovery 2 or 3 is plugged in. Check its USB cable.")
        chosen = [entry for entry in found if wanted in (None, entry[1].serial)]
        if len(chosen) != 1:
            serials = ", ".join(identity.serial for _, identity in found)
            raise SetupError(f"{self.name}: set serial_number to one of the units plugged in: {serials}.")
        return chosen[0]
