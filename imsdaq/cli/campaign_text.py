"""A campaign as text."""

import sys

from imsdaq.acquisition.events import Event
from imsdaq.cli.output import print_table
from imsdaq.core.rounding import as_duration, with_uncertainty
from imsdaq.jobs.campaign import CampaignResult
from imsdaq.storage.campaign_file import CampaignCalibration


def print_campaign_event(event: Event) -> None:
    data = event.data
    if event.name == "campaign_started":
        samples, duration = ", ".join(data["samples"]), as_duration(data["duration_s"])
        print(f"Samples: {samples}. In all about {duration}, and the waits for samples and spray.", file=sys.stderr)
    elif event.name == "campaign_run":
        print(f"{'Blank before' if data['blank'] else 'Measuring'} {data['sample']}: {data['file']}", file=sys.stderr)
    elif event.name == "run_judged":
        print(f"{data['file']} is {data['status']}. {' '.join(data['reasons'].values())}".strip(), file=sys.stderr)


def print_campaign(result: CampaignResult) -> None:
    campaign = result.campaign
    runs = [run for run in campaign.runs if not run.blank]
    print(
        f"{'SIMULATED. ' * campaign.simulated}{campaign.name or 'Campaign'}: {campaign.status}, with "
        f"{sum(run.status == 'accepted' for run in runs)} of {len(runs)} runs accepted."
    )
    if campaign.reference:
        print(f"\n{result.folder / campaign.reference.name}: K0 in cm²/(V s); ± is one standard uncertainty.\n")
        print_table(
            ("ion", "m/z", "K0", "CCS (Å²)", "repeatability (%)"),
            (
                (
                    ion.ion,
                    ion.mz and f"{ion.mz:.4f}",
                    with_uncertainty(ion.k0, ion.u_k0),
                    with_uncertainty(ion.ccs, ion.u_ccs),
                    None if ion.repeatability_percent is None else f"{ion.repeatability_percent:.3f}",
                )
                for ion in campaign.ions
            ),
        )
    if history := campaign.history:
        scored = [each for each in history.ions if each.en is not None]
        worst = max(scored, key=lambda each: abs(each.en or 0.0), default=None)
        count = len({each.earlier for each in history.ions})
        found = f"compared with {count} earlier" if count else "no earlier reference has these ions"
        largest = f"; the largest En is {worst.en:+.2f}, for {worst.ion}" if worst else ""
        print(f"\nHistory: {found}{largest}." + (f" Kept as {history.saved_as}." if history.saved_as else ""))
    for calibration in campaign.calibrations:
        _print_calibration(result, calibration)


def _print_calibration(result: CampaignResult, calibration: CampaignCalibration) -> None:
    quantity = calibration.quantity.upper()
    print(
        f"\n{result.folder / calibration.file}: {calibration.technique.upper()}, model {calibration.model}, "
        f"RMSE of {quantity} {calibration.rmse_percent:.2f} %."
    )
    if calibration.withheld:
        print()
        print_table(
            ("withheld", f"drift tube {quantity}", "predicted", "error (%)", "on literature values (%)"),
            (
                (
                    each.ion,
                    f"{each.drift_tube:.5g}",
                    each.predicted and f"{each.predicted:.5g}",
                    *(
                        None if error is None else f"{error:+.2f}"
                        for error in (each.error_percent, each.literature_error_percent)
                    ),
                )
                for each in calibration.withheld
            ),
        )
