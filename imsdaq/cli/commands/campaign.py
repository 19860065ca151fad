from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.options import AfterTrip, BenchFile, Events, Json, Live, Seed, Simulated, Speed
from imsdaq.cli.output import show
from imsdaq.core.errors import ImsdaqError


def register(app: Typer) -> None:
    app.command()(campaign)


def campaign(
    bench: BenchFile,
    campaign_file: Annotated[Path, Argument(metavar="CAMPAIGN", help="The campaign file, such as campaign.toml.")],
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="The folder for its runs and results. Give it again to carry on.",
            show_default="CAMPAIGN_results, or CAMPAIGN_simulated",
        ),
    ] = None,
    simulate: Simulated = False,
    seed: Seed = None,
    speed: Speed = None,
    after_trip: AfterTrip = False,
    events: Events = False,
    live: Live = False,
    force: Annotated[bool, Option("--force", help="Start afresh, and set earlier results aside.")] = False,
    as_json: Json = False,
) -> None:
    """Go from calibrant mixtures to finished calibrations."""
    from imsdaq.cli.campaign_text import print_campaign, print_campaign_event
    from imsdaq.cli.progress import console_subscribers, without_waiting
    from imsdaq.jobs import campaign as campaigning

    subscribers = console_subscribers(events=events, as_json=as_json) + ([] if events else [print_campaign_event])
    as_text = (lambda _: None) if events else print_campaign
    try:
        with without_waiting(*subscribers) as console:
            result = campaigning.campaign(
                bench,
                campaign_file,
                out,
                simulate=simulate,
                seed=seed,
                speed=speed,
                force=force,
                after_trip=after_trip,
                live=live,
                subscribers=[console],
            )
    except ImsdaqError as error:
        if error.summary and error.summary.campaign.status == "failed" and not as_json:
            show(error.summary, as_json, as_text)
        raise
    show(result, as_json, as_text)
