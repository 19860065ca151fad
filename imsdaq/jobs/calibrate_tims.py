"""`calibrate tims`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from imsdaq.analysis.reference_table import read_reference
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.options import one_of, option_named, positive_option
from imsdaq.readers.bruker import is_bruker
from imsdaq.readers.columns import USUAL_TEMPERATURE_K
from imsdaq.readers.gas import chosen_gas, gas_option
from imsdaq.reference.tables import Reference
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration, write_calibration
from imsdaq.techniques.tims.building import Choices, build
from imsdaq.techniques.tims.folders import BRUKER_TEMPERATURE_K, Acquisition
from imsdaq.techniques.tims.observed import observed_in_table, usual_model
from imsdaq.techniques.tims.references import write_vendor_list
from imsdaq.techniques.tims.saved import HIGHEST_ORDER, MODELS
from imsdaq.techniques.tims.tables import read_tims_table, with_typed
from imsdaq_drivers.units import parse_quantity

_MOST_ROUNDS = 20_000


def calibrate_tims(
    calibrants: str | Path,
    *,
    model: str | None = None,
    reference: str | Path | None = None,
    orders: str | Sequence[int] | None = None,
    intercept: bool = True,
    exit_voltage: str | None = None,
    pressure: str | None = None,
    ramp_rate: str | None = None,
    temperature: str | None = None,
    gas: str | None = None,
    from_frames: bool = False,
    withhold: Sequence[str] = (),
    leave_out: int | None = None,
    rounds: int = 1000,
    out: str | Path | None = None,
    force: bool = False,
) -> Calibration:
    """Calibrate a trapped ion mobility spectrometer.

    Args:
        calibrants (CALIBRANTS): A table, or a Bruker .d folder.
        model (NAME): One of hernandez, michelmann and teip. The default suits the calibrants: usually hernandez for a
            table and michelmann for a folder.
        reference (TABLE): The drift tube's reference table or run.
        orders (N,R,S): TEIP's orders n,r,s, by default 2,1,1; auto chooses them.
        intercept: Fit a in Michelmann's K0 = a + b/V.
        exit_voltage (QUANTITY): The exit's voltage, such as "36 V", if the voltages are the ramp electrode's own.
        pressure (QUANTITY): The pressure, such as "2.5 mbar", if the table does not say.
        ramp_rate (QUANTITY): The ramp rate, such as "1300 V/s", if the table does not say.
        temperature (QUANTITY): The temperature at which K0 and CCS are converted, such as "305 K".
        from_frames: Find the ions in the folder's spectra.
        leave_out (N): The k of leave-k-out, by default 2 to 10.
        rounds (N): The number of rounds of leave-k-out.
        out (CAL.json): Write the calibration here.

    The errors of the ions named in `withhold` are in the result's `validation["withheld"]`.
    """
    path, reference_path = Path(calibrants), Path(reference) if reference else None
    if out:
        require_free(
            Path(out), force=force, inputs=(path, reference_path, path / "analysis.tdf", path / "analysis.tdf_bin")
        )
    model = one_of("--model", model, MODELS) if model else "teip" if orders else None if intercept else "michelmann"
    gas = gas_option(gas)
    temperature_K = positive_option("--temperature", temperature, "K").value if temperature else None
    if temperature_K and not USUAL_TEMPERATURE_K[0] <= temperature_K <= USUAL_TEMPERATURE_K[1]:
        raise InputError(f"--temperature: {temperature_K:g} K is no temperature of a drift gas. Check the unit.")
    if not 1 <= rounds <= _MOST_ROUNDS or (leave_out is not None and leave_out < 1):
        raise InputError(f"--leave-out must be 1 or more, and --rounds between 1 and {_MOST_ROUNDS}.")

    def read_given_reference(gas: str, stated_K: float | None) -> Reference | None:
        assumed = gas, temperature_K or stated_K or BRUKER_TEMPERATURE_K
        return read_reference(reference_path, assumed) if reference_path else None

    if is_bruker(path) or (path.is_dir() and path.suffix.lower() == ".d"):
        model, gas = model or "michelmann", gas or "N2"
        if model == "teip":
            raise InputError(
                f"{path} holds one pressure and one ramp rate, which cannot determine TEIP. Measure at three ramp "
                "rates and two pressures or more and give a table, or use the model michelmann."
            )
        if exit_voltage:
            raise InputError(f"{path} gives the voltages across the analyser. Leave --exit-voltage out.")
        folder, measured = Acquisition(path), read_given_reference(gas, None)
        with blaming(path):
            observed = folder.calibrants_in_frames(measured) if from_frames else folder.stored_calibrants(measured)
        observed = replace(observed, conditions=with_typed(observed.conditions, pressure, ramp_rate))
    else:
        if from_frames:
            raise InputError(f"--from-frames needs a Bruker .d folder, and {path} is none.")
        table = read_tims_table(path)
        model, gas = model or usual_model(table), chosen_gas(table, gas)
        observed = observed_in_table(table, model, gas, pressure, ramp_rate)
        measured = read_given_reference(gas, observed.temperature_K)
    for option, given, models in (
        ("--orders", orders, ("teip",)),
        ("--no-intercept", not intercept, ("michelmann",)),
        ("--exit-voltage", exit_voltage, ("hernandez", "michelmann")),
    ):
        if given and model not in models:
            raise InputError(f"{option} is for the model {' or '.join(models)}, not {model}. Leave it out.")
    if exit_voltage:
        with option_named("--exit-voltage"):
            observed = replace(observed, exit_V=parse_quantity(exit_voltage, "V"))

    names = (withhold,) if isinstance(withhold, str) else tuple(withhold)
    choices = Choices(model, _orders(orders), intercept, gas, temperature_K, names, leave_out, rounds)
    with blaming(path):
        calibration = build(observed, measured, choices)
    if out:
        write_calibration(calibration, Path(out))
    return calibration


def _orders(orders: str | Sequence[int] | None) -> tuple[int, int, int] | None:
    text = orders if isinstance(orders, str) else ",".join(map(str, orders or (2, 1, 1)))
    if text.strip().lower() == "auto":
        return None
    match = re.fullmatch(r"[\s(]*(\d{1,2})[\s,;]+(\d{1,2})[\s,;]+(\d{1,2})[\s)]*", text)
    n, r, s = map(int, match.groups()) if match else (0, 0, 0)
    if n < 1 or max(n, r, s) > HIGHEST_ORDER:
        raise InputError(f"--orders: give n,r,s such as 2,1,1 (n from 1, none above {HIGHEST_ORDER}), or auto.")
    return n, r, s


@dataclass(frozen=True)
class ExportedList:
    path: Path
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        return {"path": str(self.path), "warnings": list(self.warnings)}


def export_tims_list(reference: str | Path, out: str | Path, *, force: bool = False) -> ExportedList:
    """Write the drift tube's table or run as m/z, charge and 1/K0, to enter in the vendor's software."""
    require_free(Path(out), force=force, inputs=(Path(reference),))
    measured = read_reference(Path(reference))
    return ExportedList(Path(out), (*measured.warnings, *write_vendor_list(measured, Path(out))))
