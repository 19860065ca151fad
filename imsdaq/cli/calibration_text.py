"""What every calibration shows as text."""

from imsdaq.cli.output import print_table
from imsdaq.rounding import with_uncertainty
from imsdaq.storage.calibration_file import Calibration


def print_calibration(calibration: Calibration) -> None:
    quantity = calibration.quantity.upper()
    print(
        f"{'SIMULATED. ' * calibration.simulated}{calibration.technique.replace('_', '-').upper()} calibration, model "
        f"{calibration.model}, in {calibration.gas} at {calibration.temperature_K:.1f} K. "
        f"RMSE of {quantity}: {calibration.rmse_percent:.2f} %.\n"
    )
    for index, (name, value) in enumerate(calibration.parameters.items()):
        print(f"{name} = {with_uncertainty(value, abs(calibration.covariance[index][index]) ** 0.5)}")
    print()
    print_table(
        ("ion", "m/z", "z", calibration.axis, f"reference {quantity}", "from", "fit error (%)", "left out (%)"),
        (
            (
                each.ion,
                each.mz and f"{each.mz:.4f}",
                each.charge,
                f"{each.measured:.6g}",
                with_uncertainty(each.reference, each.u_reference),
                each.origin,
                f"{100 * (each.fitted / each.reference - 1):+.2f}",
                None if each.left_out_percent is None else f"{each.left_out_percent:+.2f}",
            )
            for each in calibration.calibrants
        ),
    )
