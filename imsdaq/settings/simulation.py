"""The bench file's `[simulation]`: what is really so on the simulated bench."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from imsdaq_drivers.quantities import Delay, Fraction, Hertz, Seconds, SettingsModel, Volts, quantity_in
from imsdaq_drivers.units import parse_number, parse_quantity

Level = Literal["high", "low"]


@dataclass(frozen=True)
class Size:
    """The limit within which an effect is drawn or, if `exact`, the effect itself."""

    value: float
    exact: bool = False


@dataclass(frozen=True)
class _SizeIn:
    """Reads a limit such as "5 us", or a value such as "exactly -5 us"."""

    unit: str
    most: float
    signed: bool = False

    def __call__(self, text: object) -> Size:
        before, exactly, after = str(text).strip().partition("exactly")
        exact = bool(exactly) and not before
        amount = after.strip() if exact else str(text)
        value = parse_quantity(amount, self.unit, difference=True) if self.unit else parse_number(amount)
        if value < 0 and not (exact and self.signed):
            raise ValueError("cannot be negative" + (', unless it starts with "exactly"' if self.signed else ""))
        if abs(value) > self.most:
            most = f"{100 * self.most:g} %" if self.unit == "1" else f"{self.most:g} {self.unit}".strip()
            raise ValueError(f"is more than the {most} that can be simulated")
        return Size(value, exact)


class SimulatedTube(SettingsModel):
    """An effect that is left out is absent."""

    gas_flow_L_per_min: Annotated[float, quantity_in("L/min")] | None = Field(
        None, alias="gas_flow", description="The true flow, whatever `[tube]` states."
    )
    bore_cm: Annotated[float, quantity_in("cm"), Field(gt=0)] | None = Field(
        None, description="The true bore. Where neither table gives one, it is 26 mm."
    )
    gas_speed_cm_per_s: Annotated[float, quantity_in("cm/s")] | None = Field(
        None, alias="gas_speed", description="The true speed on the axis."
    )
    gate_delay_s: Annotated[Size, BeforeValidator(_SizeIn("s", 2e-3, signed=True))] | None = Field(
        None, description="How much later gate 1 acts than gate 2."
    )
    voltage_offset_V: Annotated[Size, BeforeValidator(_SizeIn("V", 500, signed=True))] | None = Field(
        None, description="How much more drop the ions feel from gate 1 than the probes show."
    )
    temperature_gradient_K: Annotated[Size, BeforeValidator(_SizeIn("K", 50, signed=True))] | None = Field(
        None, description="How much warmer the gas is at gate 1 than at the detector."
    )
    uneven_field: Annotated[Size, BeforeValidator(_SizeIn("1", 0.5))] | None = Field(
        None, description="How far the field swings about its mean."
    )
    gate_depletion_cm: Annotated[Size, BeforeValidator(_SizeIn("cm", 1))] | None = Field(
        None, description="The depth that a closed gate empties. Each gate's is drawn; an exact one is gate 1's alone."
    )
    space_charge_A: Annotated[Size, BeforeValidator(_SizeIn("A", 2e-8))] | None = Field(
        None, description="The current in the tube of an ion of abundance 1."
    )
    clustering: Annotated[Size, BeforeValidator(_SizeIn("1", 0.5))] | None = Field(
        None, description="How much vapours lengthen a small ion's flight, at the usual flow."
    )
    chemical_tail: Annotated[Size, BeforeValidator(_SizeIn("1", 0.5))] | None = Field(
        None, description="How far a peak's tail moves its centroid, as a share of the flight."
    )
    field_heating: Annotated[Size, BeforeValidator(_SizeIn("1", 1))] | None = Field(
        None, description="As a share of the heating at a constant cross section."
    )
    amplifier_tail_s: Annotated[Size, BeforeValidator(_SizeIn("s", 1e-2))] | None = Field(
        None, description="The time constant of the amplifier's filter."
    )
    gate_spike_V: Annotated[Size, BeforeValidator(_SizeIn("V", 100, signed=True))] | None = Field(
        None, description="The first swing at each edge of gate 2. Gate 1 gives half as much."
    )
    hum_V: Annotated[Size, BeforeValidator(_SizeIn("V", 100))] | None = Field(
        None, description="The amplitude of mains hum at the amplifier's output."
    )
    mains_Hz: Hertz | None = Field(None, description="The true frequency. Otherwise within 0.02 Hz of 50 or 60 Hz.")
    solvent: Annotated[Size, BeforeValidator(_SizeIn("", 1000))] | None = Field(
        None, description="The solvent ion's abundance. The tallest calibrant's is 1."
    )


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
    error_free: bool = Field(
        False, description="Every instrument and dimension is exactly as stated, and no effect is drawn."
    )
    tube: SimulatedTube = Field(
        default_factory=lambda: SimulatedTube.model_validate({}),
        description='Each [effect](simulator.md) is drawn by seed within its size, or fixed: `"exactly 5 us"`.',
    )
    pulsers_open_when: tuple[Level, Level] = Field(("high", "high"), description="For gate 1 and gate 2.")
    sample: str | None = Field(None, description="What is sprayed, if not the method's mixture.")
    ions: tuple[SimulatedIon, ...] = Field((), description="Further ions, or other K0 for known names.")
    weather: float = Field(1.0, ge=0, le=20, description="How lively the room's drift is; 0 for none.")
    noise_V: Volts = Field(0.03, description="Of one shot, at the amplifier's output.")
    quick_noise: bool = Field(
        False, description="Draw it from a table, which is faster and gives a seed other numbers."
    )
    trigger_period_s: Seconds | None = Field(None, description="Of the external trigger, if not the method's.")
    spray_settling_s: Seconds = Field(20.0, description="Time constant of the signal after a change of sample.")
    carry_over: Fraction = Field(0.01, description="How much of a sample is left in the next one.")
    mass_spectrometer: SimulatedSpectrometer = Field(default_factory=lambda: SimulatedSpectrometer.model_validate({}))
    real: tuple[str, ...] = Field((), description="Instruments that stay real while the rest is simulated.")
    faults: tuple[PlantedFault, ...] = ()
    served: ServedBench | None = None
