from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Typer

from imsdaq.cli.options import BenchFile, Json
from imsdaq.cli.output import print_table, show
from imsdaq.core.errors import ImsdaqError
from imsdaq.core.rounding import as_duration

if TYPE_CHECKING:
    from imsdaq.jobs.check import CampaignCheck, PlanCheck


def register(app: Typer) -> None:
    app.command()(check)


def check(
    bench: BenchFile,
    method: Annotated[Path, Argument(metavar="METHOD", help="A method file, such as two_gate.toml, or a campaign's.")],
    as_json: Json = False,
) -> None:
    """Show a plan and check its limits, without hardware."""
    from imsdaq.jobs import check as checking

    result = checking.check(bench, method)
    if result.ok or not as_json:
        show(result, as_json, _print_check)
    if not result.ok:
        refusal = ImsdaqError("\n".join(result.problems))
        refusal.summary = result
        raise refusal


def _print_check(result: "PlanCheck | CampaignCheck") -> None:
    from imsdaq.jobs.check import PlanCheck

    if isinstance(result, PlanCheck):
        _print_plan(result)
    else:
        for name, plan in result.samples.items():
            print(f"Each run of {name}, ", end="")
            _print_plan(plan)
            print()
        print(f"In all about {as_duration(result.duration_s)}, and the waits for samples and spray.")
    print("The plan is within all limits." if result.ok else "The plan is refused.")


def _print_plan(plan: "PlanCheck") -> None:
    about = f"to a target of {plan.target_percent:g} %, at most" if plan.target_percent else "about"
    print(f"{plan.sequence}: {plan.steps} steps, {about} {as_duration(plan.duration_s)}.\nGates: {plan.pattern}.\n")
    print_table(
        ("supply (V)", "gate 1 (V)", "gate 2 (V)", "field (V/cm)", "E/N (Td)", "slowest ion gone by (ms)"),
        (
            [f"{value:.{places}f}" for value, places in zip(each.values(), (0, 0, 0, 1, 2, 1), strict=True)]
            for each in plan.fields
        ),
    )
    print(f"\n{plan.averaging}" if plan.averaging else "")
    print(f"Limits: {plan.limits['tube_V']:g} V on the tube; {plan.limits['window_ms']:.4g} ms recorded per shot.")
