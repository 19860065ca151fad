"""The bench file's `[simulation]`: what is really so on the simulated bench."""

from typing import Literal

from pydantic import Field

from imsdaq_drivers.quantities import Delay, Fraction, Seconds, SettingsModel, Volts

Level = Literal["high", "low"]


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
