"""The bench file: the tube, its divider, and which instrument does which job."""

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, ConfigDict, Field, field_validator, model_validator

from imsdaq.core.errors import InputError
from imsdaq.settings.files import SettingsFile
from imsdaq.settings.simulation import SimulationSettings
from imsdaq_calibration.mobility import gas_named
from imsdaq_drivers.quantities import (
    Delay,
    Fraction,
    KelvinStep,
    Measured,
    MeasuredCm,
    MeasuredFlow,
    MeasuredKelvin,
    MeasuredOhms,
    MeasuredRatio,
    MeasuredSpeed,
    MeasuredTorr,
    Seconds,
    SettingsModel,
    TorrStep,
    Volts,
    VoltStep,
)

MASS_SPECTROMETER = "mass_spectrometer"
Role = Literal[
    "gates", "digitizer", "start_signal", "supply", "gate_1_voltage", "gate_2_voltage", "pressure", "temperature"
]
VOLTAGE_ROLES: dict[int, Role] = {1: "gate_1_voltage", 2: "gate_2_voltage"}
_AXIS_OVER_MEAN_SPEED, _U_AXIS_OVER_MEAN_SPEED = 1.5, 1 / math.sqrt(12)  # from a flat profile's 1 to a parabola's 2
_WIDEST_BORE_CM, _FASTEST_GAS_CM_PER_S = 50.0, 100.0  # the speed is at one atmosphere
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


class Bounds(SettingsModel):
    """Limits on what a real tube does. Each is the most that the effect can be, and not a standard uncertainty."""

    temperature_gradient_K: KelvinStep | None = Field(
        None, description="How far the gas anywhere along the drift region may be from that at its sensor."
    )
    uneven_field: Fraction | None = Field(None, description="How far the field on the axis may swing about its mean.")
    gate_depletion: Fraction | None = Field(None, description="How far the gates' loss of slow ions may move K0.")
    space_charge: Fraction | None = Field(None, description="How far the ions' own charge may move K0.")
    clustering: Fraction | None = Field(None, description="How far water and other vapours may lower K0.")
    gate_delay_s: Delay | None = Field(None, description="How much later one gate may act than the other.")
    voltage_offset_V: VoltStep | None = Field(None, description="How far the drift voltage may be from the probes'.")


class Tube(SettingsModel):
    gas: Annotated[str, AfterValidator(gas_named)] = Field(description="N2, He, Ar, CO2 or air.")
    gate_1_to_gate_2_cm: MeasuredCm = Field(description="The drift length of two-gate subtraction.")
    gate_1_to_detector_cm: MeasuredCm = Field(description="To the grounded end of the tube.")
    max_voltage_V: Volts = Field(description="The most that the tube may be given.")
    usual_pressure_Torr: MeasuredTorr = Field(Measured(760.0), description="For planning; never in a result.")
    usual_temperature_K: MeasuredKelvin = Field(Measured(293.15), description="For planning; never in a result.")
    temperature_uncertainty_K: KelvinStep | None = Field(None, description="Of the gas against its sensor.")
    pressure_uncertainty_Torr: TorrStep | None = Field(None, description="Of the gas against its gauge.")
    gas_flow_L_per_min: MeasuredFlow | None = Field(
        None,
        alias="gas_flow",
        description="Against the ions, or negative with them. At the tube's pressure and temperature, so not in sccm.",
    )
    bore_cm: MeasuredCm | None = Field(None, description="The inner diameter through which that gas flows.")
    gas_speed_cm_per_s: MeasuredSpeed | None = Field(
        None,
        alias="gas_speed",
        description="On the axis, if it was measured. It is then used in place of flow and bore.",
    )
    gas_purity: str = Field("", description='For the record, such as "99.999 %".')
    gas_water: Fraction | None = Field(None, description="The gas's water content, for the record.")
    bounds: Bounds = Field(default_factory=lambda: Bounds.model_validate({}))

    @property
    def axial_gas_speed_cm_per_s(self) -> Measured | None:
        """As it was measured, or else as flow and bore give it."""
        flow, bore = self.gas_flow_L_per_min, self.bore_cm
        if self.gas_speed_cm_per_s or flow is None:
            return self.gas_speed_cm_per_s
        if bore is None:
            return Measured(0.0, 0.0) if flow.value == 0 else None
        mean_per_flow = 1000 / 60 / (math.pi * bore.value**2 / 4)
        speed = _AXIS_OVER_MEAN_SPEED * mean_per_flow * flow.value
        parts = (
            _U_AXIS_OVER_MEAN_SPEED * mean_per_flow * flow.value,
            _AXIS_OVER_MEAN_SPEED * mean_per_flow * (flow.uncertainty or 0.0),
            2 * speed * (bore.uncertainty or 0.0) / bore.value,
        )
        return Measured(speed, math.hypot(*parts))

    @model_validator(mode="after")
    def _detector_is_last(self) -> Self:
        if self.gate_1_to_detector_cm.value <= self.gate_1_to_gate_2_cm.value:
            raise ValueError("gate_1_to_detector must be longer than gate_1_to_gate_2")
        return self

    @model_validator(mode="after")
    def _gas_is_plausible(self) -> Self:
        if self.bore_cm and self.bore_cm.value > _WIDEST_BORE_CM:
            raise ValueError(f"a bore of {self.bore_cm.value:g} cm is no drift tube's; check its unit")
        speed = self.axial_gas_speed_cm_per_s
        if speed and abs(speed.value) * self.usual_pressure_Torr.value / 760 > _FASTEST_GAS_CM_PER_S:
            raise ValueError(
                f"the gas would flow at {speed.value:.3g} cm/s, about as fast as ions drift; check the units of "
                "gas_speed, gas_flow and bore"
            )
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
