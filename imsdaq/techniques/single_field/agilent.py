"""OverrideImsCal.xml, in which Agilent's software keeps Beta and TFix inside a run's AcqData folder."""

from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice, source_of
from imsdaq.readers.small_xml import gas_of_mass, number_in, positive_number, read_xml
from imsdaq.storage.atomic import write_text
from imsdaq.storage.calibration_file import Calibration
from imsdaq_calibration.mobility import GAS_MASSES_DA
from imsdaq_calibration.reference_ions import STOW_TEMPERATURE_K


def write_override(calibration: Calibration, path: Path) -> None:
    if calibration.simulated:
        raise InputError(f"{path} cannot say that the calibration is simulated, so it is not written.")
    lines = (
        '<?xml version="1.0" encoding="utf-8"?>',
        "<OverrideImsCalibration>",
        "  <FileVersion>1</FileVersion>",
        "  <SingleFieldCcsCalibration>",
        f'    <DriftGas mass="{GAS_MASSES_DA[calibration.gas]}">{calibration.gas}</DriftGas>',
        f"    <TFix>{calibration.parameters['tfix_ms']:.15f}</TFix>",
        f"    <Beta>{calibration.parameters['beta']:.15f}</Beta>",
        "  </SingleFieldCcsCalibration>",
        "</OverrideImsCalibration>",
    )
    write_text(path, "".join(f"{line}\r\n" for line in lines))


def read_override(path: Path) -> Calibration:
    """For use only, never to be saved: the file has nothing to fill the covariance and the RMSE with."""
    root = read_xml(path)
    if (found := root.find("SingleFieldCcsCalibration")) is None or (gas := found.find("DriftGas")) is None:
        raise InputError(f"{path} holds no single-field calibration with its gas. Give the run's OverrideImsCal.xml.")
    return Calibration(
        technique="single_field",
        model="linear",
        quantity="ccs",
        axis="arrival_ms",
        gas=gas_of_mass(path, positive_number(path, "the gas's mass", gas.get("mass"))),
        temperature_K=STOW_TEMPERATURE_K,
        parameters={
            "beta": positive_number(path, "Beta", found.findtext("Beta")),
            "tfix_ms": number_in(path, "TFix", found.findtext("TFix")),
        },
        covariance=[[0.0, 0.0], [0.0, 0.0]],
        valid_range={},
        settings=dict.fromkeys(("scatter", "field_V_per_cm", "pressure_Torr", "temperature_K")),
        calibrants=[],
        rmse_percent=0.0,
        inputs=[source_of(path)],
        warnings=(
            Notice(
                "uncertainty-missing",
                f"{path.name} holds Beta and TFix only: there is no uncertainty, no check for extrapolation and no "
                f"correction for the gas. K0 is for {STOW_TEMPERATURE_K} K unless a temperature is given.",
                gravity="gap",
            ),
        ),
    )
