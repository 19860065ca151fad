"""A Waters mob_cal.csv as a calibration."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from imsdaq.core.errors import blaming
from imsdaq.core.notices import Evidence, Notice
from imsdaq.core.plausible import Mask
from imsdaq.readers.waters import EXTERN, file_in, read_mob_cal
from imsdaq.reference.known import Known
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.calibrating import calibration_from
from imsdaq.techniques.technique import ApplyOptions, Context, Fit, GasState
from imsdaq.techniques.twim import TECHNIQUE
from imsdaq.techniques.twim.fitting import described_fit, fit_rows
from imsdaq.techniques.twim.judging import misfit
from imsdaq.techniques.twim.reading import TwimCalibrants, read
from imsdaq.techniques.twim.rows import for_fitting, timed_rows
from imsdaq.techniques.twim.settings import TwimOptions
from imsdaq_calibration.mobility import k0_from_ccs, reduced_mass_Da
from imsdaq_calibration.twim.fitting import as_stated
from imsdaq_calibration.twim.models import Model

_ABOUT_THE_WAVES = ("ramp-assumed", "conditions-unchecked")


def vendor_calibration(path: Path, unknowns: ApplyOptions) -> Calibration:
    """The vendor's own power law, or ours through its calibrants where the coefficients are missing.

    The settings are those beside it, or else those of the unknowns' acquisition.
    """
    power_law, has_its_own = read_mob_cal(path).power_law, file_in(path.parent, EXTERN).is_file()
    options = TwimOptions(edc=unknowns.edc, acquisition=None if has_its_own else unknowns.acquisition)

    def fit(
        read: TwimCalibrants, known: list[Known], held: Mask, gas: GasState, options: TwimOptions, evidence: Evidence
    ) -> Fit:
        model, rows = Model("power", radial=False, cell=read.cell), timed_rows(read, known, options)
        if power_law is None:
            message = f"{path.name} lacks the vendor's coefficients, so a power law was fitted to its calibrants."
            evidence.note("coefficients-missing", message, gravity="remark")
            result = fit_rows(model, rows, {})
        else:
            # K0 is inversely proportional to OmegaC, whatever the ion.
            coefficient, exponent, t0_ms = power_law
            k0_at_1_ms = k0_from_ccs(coefficient / reduced_mass_Da(1.0, 1, "N2") ** 0.5, 1.0, 1, *gas)
            log_b = math.log(1000 * read.cell.length_m) - math.log(k0_at_1_ms) / exponent
            result = as_stated(model, for_fitting(rows, read.cell), np.array([log_b, 1 / exponent, 0.0, -t0_ms]))
        evidence.add(Notice("poor-fit", each) for each in misfit(result, np.array([each.ion.label for each in known])))
        return described_fit(result, rows, [], {}, None)

    with blaming(path):
        arrivals = read(path, options, context := Context(Evidence()))
        # The power law has no use for the waves, so what the acquisition leaves unclear about them is no matter.
        context.evidence.notices = [each for each in context.evidence.notices if each.code not in _ABOUT_THE_WAVES]
        return calibration_from(replace(TECHNIQUE, fit=fit), arrivals, options, context)
