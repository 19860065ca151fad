"""What every calibration shows as text."""

from imsdaq.cli.output import print_table
from imsdaq.core.rounding import with_uncertainty
from imsdaq.storage.calibration_file import Calibration


def print_calibration(calibration: Calibration) -> None:
    quantity, validation = calibration.quantity.upper(), calibration.validation
    left_out = validation.get("left_out_rmse_percent")
    print(
        f"{'SIMULATED. ' * calibration.simulated}{calibration.technique.replace('_', '-').upper()} calibration, model "
        f"{calibration.model}, in {calibration.gas} at {calibration.temperature_K:.1f} K. "
        f"RMSE of {quantity}: {calibration.rmse_percent:.2f} %"
        + ("" if left_out is None else f"; when left out of the fit: {left_out:.2f} %")
        + ".\n"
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
                figure(each.left_out_percent, "+.2f"),
            )
            for each in calibration.calibrants
        ),
    )
    if withheld := validation.get("withheld"):
        print()
        print_table(
            ("withheld", "z", f"reference {quantity}", f"predicted {quantity}", "error (%)"),
            (
                (
                    row["ion"],
                    row["charge"],
                    with_uncertainty(row["reference"], row["u_reference"]),
                    with_uncertainty(row["predicted"], row["u_predicted"]),
                    figure(row["error_percent"], "+.2f"),
                )
                for row in withheld
            ),
        )
    if models := validation.get("models"):
        print()
        print_table(
            ("model", "RMSE (%)", "left out (%)", ""),
            (
                (
                    row["model"],
                    figure(row["rmse_percent"]) or "no fit",
                    figure(row["left_out_rmse_percent"]),
                    "used" * (row["model"] == calibration.model),
                )
                for row in models
            ),
        )


def figure(value: float | None, form: str = ".2f") -> str | None:
    return None if value is None else format(value, form)
