from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.figures_text import print_figures
from imsdaq.cli.options import Force, Json
from imsdaq.cli.output import print_table, show

if TYPE_CHECKING:
    from imsdaq.metrology.pairs import Resolution

_FORMATS = {
    "ion": ("ion", ""),
    "axis": ("axis", ""),
    "position": ("position", ".5g"),
    "fwhm": ("width", ".3g"),
    "k0": ("K0", ".4f"),
    "ccs": ("CCS (Å²)", ".2f"),
    **{f"resolving_power_{axis}": (f"Rp on {axis}", ".1f") for axis in ("time", "voltage", "field")},
    "resolving_power_k0": ("Rp on K0", ".1f"),
    "resolving_power_ccs": ("Rp on CCS", ".1f"),
    "a": ("between", ""),
    "b": ("and", ""),
    "difference_percent": ("ΔCCS (%)", ".3g"),
    "measured_resolution": ("Rpp measured", ".2f"),
    "predicted_resolution": ("Rpp predicted", ".2f"),
    "separation": ("separation", ""),
    "needed_resolving_power_ten_percent": ("Rp for 10 %", ".0f"),
    "needed_resolving_power_half_height": ("half height", ".0f"),
    "needed_resolving_power_baseline": ("baseline", ".0f"),
}


def register(app: Typer) -> None:
    app.command()(resolution)


def resolution(
    table: Annotated[
        Path | None, Argument(metavar="TABLE", help="A run, peaks with a column fwhm, or a list of CCS.")
    ] = None,
    calibration: Annotated[
        Path | None, Option(metavar="CAL.json", help="Carries the peaks onto the K0 and CCS axes.")
    ] = None,
    ccs: Annotated[
        list[float] | None, Option(metavar="X", help="In Å², in place of a table; give it twice or more.")
    ] = None,
    difference: Annotated[
        str | None, Option(metavar="QUANTITY", help='Of a pair\'s CCS, in place of a table: "0.5 %".')
    ] = None,
    resolving_power: Annotated[float | None, Option(metavar="X", help="Predict for this one, on the CCS axis.")] = None,
    out: Annotated[Path | None, Option(metavar="TABLE", help="Write the pairs here.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find resolving power, and what it takes to separate a pair."""
    from imsdaq.jobs import resolution as resolving

    result = resolving.resolution(
        table,
        calibration=calibration,
        ccs=ccs,
        difference=difference,
        resolving_power=resolving_power,
        out=out,
        force=force,
    )
    show(result, as_json, _print_resolution)


def _print_resolution(result: "Resolution") -> None:
    from imsdaq.metrology.pairs import flattened

    print(f"{'SIMULATED. ' * result.simulated}Rp is resolving power, Rpp the resolution of two peaks.")
    if result.neighbours is None:
        print_figures([flattened(row) for row in result.peaks], _FORMATS)
    print_figures([flattened(row) for row in result.pairs], _FORMATS)
    if (neighbours := result.neighbours) and len(result.pairs) > 1:
        print()
        print_table(
            ("pairs separated at half height (%)", "takes an Rp of"),
            (
                (each["pairs_percent"], f"{each['resolving_power']:.0f}" if each["resolving_power"] else "no Rp does")
                for each in neighbours["needed_at_half_height"]
            ),
        )
        if neighbours["resolving_power"]:
            print(
                f"\nAn Rp of {neighbours['resolving_power']:g} separates {neighbours['pairs_separated_percent']:.0f} % "
                f"of the pairs, and {neighbours['ions_separated_percent']:.0f} % of the ions from both neighbours."
            )
