"""A campaign file laid out on a bench: one checked experiment for each sample, and one for its blank."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from imsdaq.acquisition.setup import BenchSetup, Experiment
from imsdaq.acquisition.simulation import simulated_sample
from imsdaq.core import plugins
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.ions import Ion, likeness
from imsdaq.sequences.arrivals import pulsed_gate
from imsdaq.settings.campaign import BLANK, CalibrationTarget, CampaignSettings, Sample, parse_campaign
from imsdaq.settings.files import SETTINGS_FORMAT, SettingsFile
from imsdaq.storage.campaign_file import Technique
from imsdaq_calibration.reference_ions import ion_named
from imsdaq_simulators import sample as simulated


@dataclass(frozen=True)
class PlannedSample:
    sample: Sample
    experiment: Experiment
    blank: Experiment | None


@dataclass(frozen=True)
class CampaignPlan:
    setup: BenchSetup
    file: SettingsFile
    settings: CampaignSettings
    samples: tuple[PlannedSample, ...]

    @classmethod
    def parse(cls, bench_file: SettingsFile, file: SettingsFile) -> "CampaignPlan":
        setup, settings = BenchSetup.parse(bench_file), parse_campaign(file)
        return cls(setup, file, settings, tuple(_planned(setup, file, settings, each) for each in settings.samples))

    @property
    def problems(self) -> tuple[str, ...]:
        """Why it must not begin. Every sample is checked against the bench's limits before the first is measured."""
        return tuple(dict.fromkeys(self._problems()))

    @property
    def targets(self) -> dict[Technique, CalibrationTarget]:
        wanted: dict[Technique, CalibrationTarget | None] = {"tims": self.settings.tims, "twim": self.settings.twim}
        return {technique: target for technique, target in wanted.items() if target}

    @property
    def duration_s(self) -> float:
        """Of the runs that are planned, without repeats."""
        return sum(
            each.sample.replicates * each.experiment.duration_s + (each.blank.duration_s if each.blank else 0.0)
            for each in self.samples
        )

    def beside(self, name: str) -> Path:
        """A path that the campaign file gives."""
        return Path(self.file.name).parent / name

    def vials(self) -> dict[str, tuple[simulated.Ion, ...]]:
        """What the simulated operator has at hand. Added ions of no shipped mixture are in the solvent too."""
        bench = self.setup.bench
        impurities = tuple(
            simulated.Ion(**ion.model_dump()) for ion in bench.simulation.ions if not ion_named(ion.name)
        )
        wanted_mz = {mz for each in self.samples for mz in each.experiment.method.mz}
        vials = {BLANK: tuple(ion for ion in impurities if not has_mz(ion.mz, *wanted_mz))}
        for each in self.samples:
            method = each.experiment.method
            with blaming(self.file.name):
                sprayed = simulated_sample(bench, method.mixture, only_its_own=True) if method.mixture else ()
            own = (ion for ion in impurities if has_mz(ion.mz, *method.mz))
            vials[each.sample.name] = (*sprayed, *own, *vials[BLANK])
        return vials

    def _problems(self) -> Iterator[str]:
        for name, entry in self.setup.bench.instruments.items():
            if plugins.load("driver", entry.driver).pace == "afterwards":
                yield f"{name} gives its readings afterwards, but a campaign judges each run at once. Use live gauges."
        for each in self.samples:
            yield from (f"{self.file.name}, sample '{each.sample.name}': {text}" for text in each.experiment.problems)


def has_mz(mz: float | None, *wanted: float | None) -> bool:
    return any(likeness(Ion(mz=mz), Ion(mz=each)) == "same" for each in wanted)


def _planned(setup: BenchSetup, file: SettingsFile, settings: CampaignSettings, sample: Sample) -> PlannedSample:
    where = f"{file.name} (method of '{sample.name}')"
    if "sequence" in sample.method:
        raise InputError(
            f"{where}: all samples share one sequence, since they end in one table. Set it under [method]."
        )
    values: dict[str, Any] = {"format": SETTINGS_FORMAT, "sequence": "two_gate"}
    values["trigger"] = "external" if setup.bench.mass_spectrometer else "internal"
    values |= settings.method | sample.method | ({"mixture": sample.mixture} if sample.mixture else {})
    experiment = Experiment.parse(setup.file, SettingsFile(where, tomli_w.dumps(values)))
    if not sample.mixture and not (setup.bench.mass_spectrometer and experiment.method.mz):
        raise InputError(f"{where}: its ions would have no names. Give it a mixture, or mz with a mass spectrometer.")
    if sample.withhold and experiment.method.mz:
        raise InputError(f"{where}: only a mixture's ions can be withheld, since that goes by name. Leave mz out.")
    if not settings.blanks:
        return PlannedSample(sample, experiment, None)
    if pulsed_gate(experiment.visits[0].steps[0].program) is None:
        raise InputError(f"{file.name}: blanks can be judged only with plain gate pulses. Set blanks = false.")
    highest_V = max(map(abs, experiment.method.supply_voltages_V))
    values |= {"supply_voltages": [f"{highest_V!r} V"], "replicates": 1}
    values.pop("target", None)
    return PlannedSample(sample, experiment, Experiment.parse(setup.file, SettingsFile(where, tomli_w.dumps(values))))
