"""The bench file: the tube, its divider, which instrument does which job, and what is so when it is simulated."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, ConfigDict, Field, field_validator, model_validator

from imsdaq.core.errors import InputError
from imsdaq.settings.files import SettingsFile
from imsdaq_calibration.mobility import gas_named
from imsdaq_drivers.quantities import (
    Delay,
    Fraction,
    KelvinStep,
    Measured,
    MeasuredCm,
    MeasuredKelvin,
    MeasuredOhms,
    MeasuredRatio,
    MeasuredTorr,
    Seconds,
    SettingsModel,
    TorrStep,
    Volts,
)

MASS_SPECTROMETER = "mass_spectrometer"
Level = Literal["high", "low"]
Role = Literal[
    "gates", "digitizer", "start_signal", "supply", "gate_1_voltage", "gate_2_voltage", "pressure", "temperature"
]
VOLTAGE_ROLES: dict[int, Role] = {1: "gate_1_voltage", 2: "gate_2_voltage"}
_OPTIONAL_ROLES = ("digitizer", "start_signal", "gate_2_voltage")


class MassSpectrometerSettings(SettingsModel):
    """How another maker's software records the ions."""

    name: str = Field("", description="For the record.")
    records: Literal["file_per_step", "one_file"] = Field(description="A file for each step, or for the whole run.")
    folder: str | None = Field(None, description="Where its files appear. Leave it out to attach them afterwards.")
    pattern: str = Field("*.uimf", pattern=r"^[^/\\]+$", description="Which names in the folder are its files.")
    mz_tolerance: Fraction = Field(150e-6, gt=0, le=0.01, description="Either side of each ion's m/z.")
    transmission: bool = Field(False, description="Your word that a Bruker .d was recorded in transmission mode.")
    margin_s: Delay = Field(2.0, description="How far its recording may be out of step with the start signal.")
    complete_after_s: Seconds = Field(3.0, description="A file is read once it has not changed for this long.")
    timeout_s: Seconds = Field(120.0, description="How long to wait for a file that is due.")
    time_accuracy: Fraction | None = Field(None, description="Limit of the error of its time base.")

    @field_validator("folder")
    @classmethod
    def _has_no_escapes(cls, folder: str | None) -> str | None:
        if folder is not None and not (folder.strip() and folder.isprintable()):
            raise ValueError("is no folder's name; write a Windows path in single quotes, or with forward slashes")
        return folder


class SimulatedIon(SettingsModel):
    name: str
    mz: float = Field(gt=0)
    k0: float = Field(gt=0, description="In cm²/(V s).")
    charge: int = 1
    abundance: float = Field(1.0, ge=0)


class PlantedFault(SettingsModel):
    kind: str = Field(description="One of the faults listed in docs/safety.md.")
    instrument: str
    after: int = Field(0, ge=0, description="Chances to strike that pass first.")
    times: int = Field(1, ge=1)


class ServedBench(SettingsModel):
    """Written by `imsdaq simulate`."""

    port: int = Field(gt=0, lt=65536)
    clock_origin: float
    speed: float = Field(gt=0)
    seed: int


class SimulatedSpectrometer(SettingsModel):
    shots_per_frame: int = Field(25, ge=1, le=10_000)
    ions_per_push: float = Field(4.0, ge=0, le=1e4, description="For abundance 1, with both gates open.")
    start_delay_s: Delay = Field(0.2, description="From the start signal to the first frame.")
    transfer_s: Delay = Field(0.5e-3, description="From the end of the tube to the detector, for every ion.")
    transfer_per_root_mz_s: Delay = Field(0.08e-3, description="Added to it, times the square root of m/z.")


class SimulationSettings(SettingsModel):
    error_free: bool = Field(False, description="Every instrument and dimension is exactly as stated.")
    pulsers_open_when: tuple[Level, Level] = Field(("high", "high"), description="For gate 1 and gate 2.")
    sample: str | None = Field(None, description="What is sprayed, if not the method's mixture.")
    ions: tuple[SimulatedIon, ...] = Field((), description="Further ions, or other K0 for known names.")
    weather: float = Field(1.0, ge=0, le=20, description="How lively the room's drift is; 0 for none.")
    noise_V: Volts = Field(0.03, description="Of one shot, at the amplifier's output.")
    trigger_period_s: Seconds | None = Field(None, description="Of the external trigger, if not the method's.")
    spray_settling_s: Seconds = Field(20.0, description="Time constant of the signal after a change of sample.")
    carry_over: Fraction = Field(0.01, description="How much of a sample is left in the next one.")
    mass_spectrometer: SimulatedSpectrometer = Field(default_factory=lambda: SimulatedSpectrometer.model_validate({}))
    real: tuple[str, ...] = Field((), description="Instruments that stay real while the rest is simulated.")
    faults: tuple[PlantedFault, ...] = ()
    served: ServedBench | None = None


class Tube(SettingsModel):
    gas: Annotated[str, AfterValidator(gas_named)] = Field(description="N2, He, Ar, CO2 or air.")
    gate_1_to_gate_2_cm: MeasuredCm = Field(description="The drift length of two-gate subtraction.")
    gate_1_to_detector_cm: MeasuredCm = Field(description="To the grounded end of the tube.")
    max_voltage_V: Volts = Field(description="The most that the tube may be given.")
    usual_pressure_Torr: MeasuredTorr = Field(Measured(760.0), description="For planning; never in a result.")
    usual_temperature_K: MeasuredKelvin = Field(Measured(293.15), description="For planning; never in a result.")
    temperature_uncertainty_K: KelvinStep | None = Field(None, description="Of the gas against its sensor.")
    pressure_uncertainty_Torr: TorrStep | None = Field(None, description="Of the gas against its gauge.")

    @model_validator(mode="after")
    def _detector_is_last(self) -> Self:
        if self.gate_1_to_detector_cm.value <= self.gate_1_to_gate_2_cm.value:
            raise ValueError("gate_1_to_detector must be longer than gate_1_to_gate_2")
        return self


class Divider(SettingsModel):
    supply_to_gate_1_ohm: MeasuredOhms
    gate_1_to_gate_2_ohm: MeasuredOhms
    gate_2_to_ground_ohm: MeasuredOhms
    probes: Literal["stay", "removed"] = Field(
        description="While ions are measured. Loading is corrected only for probes that are removed."
    )

    @property
    def sections(self) -> tuple[Measured, Measured, Measured]:
        return self.supply_to_gate_1_ohm, self.gate_1_to_gate_2_ohm, self.gate_2_to_ground_ohm


class Safety(SettingsModel):
    stuck_after_s: Seconds = Field(
        300.0, description="The high voltage goes off if one call to an instrument or a subscriber takes this long."
    )
    unanswered_after_s: Seconds = Field(1800.0, description="The high voltage goes off if a prompt waits this long.")


class Probe(SettingsModel):
    ratio: MeasuredRatio = Field(description="Calibrated together with its meter.")
    resistance_ohm: MeasuredOhms
    max_voltage_V: Volts


class InstrumentEntry(SettingsModel):
    """All other keys belong to the driver, so a run can be analysed where that driver is not installed."""

    model_config = ConfigDict(extra="allow")
    driver: str
    roles: tuple[Role, ...] = Field(min_length=1)
    probe: Probe | None = Field(None, description="Needed for a gate's voltage.")

    @property
    def driver_values(self) -> dict[str, Any]:
        return dict(self.model_extra or {})

    @model_validator(mode="after")
    def _meters_have_probes(self) -> Self:
        if bool(set(self.roles) & set(VOLTAGE_ROLES.values())) != (self.probe is not None):
            raise ValueError("a probe belongs to each instrument that reads a gate's voltage, and to no other")
        return self


class Bench(SettingsModel):
    name: str = Field("", description="For the record.")
    tube: Tube
    divider: Divider
    instruments: dict[Annotated[str, Field(pattern=r"^\w[\w-]*$")], InstrumentEntry]
    safety: Safety = Field(default_factory=lambda: Safety.model_validate({}))
    mass_spectrometer: MassSpectrometerSettings | None = Field(None, description="In place of a digitizer.")
    simulation: SimulationSettings = Field(default_factory=lambda: SimulationSettings.model_validate({}))

    @model_validator(mode="after")
    def _one_instrument_per_role(self) -> Self:
        for role in get_args(Role):
            names = [name for name, entry in self.instruments.items() if role in entry.roles]
            if len(names) > 1:
                raise ValueError(f"{' and '.join(names)} both have the role '{role}'; give it to one")
            if not names and role not in _OPTIONAL_ROLES:
                raise ValueError(f"no instrument has the role '{role}'; add one under [instruments]")
        if self.one_meter_is_moved and self.divider.probes == "stay":
            raise ValueError('one probe cannot stay on both gates; set divider.probes = "removed"')
        if self.mass_spectrometer and (digitizer := self.instrument_for("digitizer")):
            raise ValueError(f"the mass spectrometer is the detector, so take the role 'digitizer' from {digitizer}")
        if MASS_SPECTROMETER in self.instruments:
            raise ValueError(f"[{MASS_SPECTROMETER}] is a table of its own, and does not belong under [instruments]")
        return self

    def instrument_for(self, role: Role) -> str | None:
        return next((name for name, entry in self.instruments.items() if role in entry.roles), None)

    @property
    def detector(self) -> str | None:
        """The name of what records the ions, and so keeps their time."""
        return MASS_SPECTROMETER if self.mass_spectrometer else self.instrument_for("digitizer")

    @property
    def has_live_traces(self) -> bool:
        """Whether a step's traces are there when it ends."""
        spectrometer = self.mass_spectrometer
        return spectrometer is None or (spectrometer.records == "file_per_step" and spectrometer.folder is not None)

    @property
    def meters(self) -> dict[int, str]:
        """By gate."""
        return {gate: name for gate, role in VOLTAGE_ROLES.items() if (name := self.instrument_for(role))}

    @property
    def probes(self) -> dict[int, Probe]:
        """By gate."""
        return {gate: probe for gate, name in self.meters.items() if (probe := self.instruments[name].probe)}

    @property
    def one_meter_is_moved(self) -> bool:
        return len(set(self.meters.values())) < len(self.meters)

    def probed_while_reading(self, gate: int) -> list[int]:
        """The gates that have a probe on them while this one is read. Removed probes go on one at a time."""
        return list(self.meters) if self.divider.probes == "stay" else [gate]


def parse_bench(file: SettingsFile) -> Bench:
    values = file.values()
    if "tube" not in values and ("samples" in values or "sequence" in values):
        kind = "campaign" if "samples" in values else "method"
        raise InputError(f"{file.name} is a {kind} file. The bench file comes first.")
    return file.validate(Bench, values)
