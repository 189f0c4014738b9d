"""The command that runs nonlinear campaigns."""

from pathlib import Path
from typing import Annotated

import typer

from spanwatch.cli.monitored import BridgeFile, SiteOption, condition_of
from spanwatch.cli.output import JsonFlag, print_json, warn
from spanwatch.cli.record_options import RateOption, ReadAsOption, UnitOption
from spanwatch.core.bridge import load_bridge
from spanwatch.core.errors import InputError
from spanwatch.core.table import Hints

commands = typer.Typer()


@commands.command()
def campaign(
    bridge_file: BridgeFile,
    records: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Ground motions. Without any, synthetic ones are made."),
    ] = None,
    selection: Annotated[
        str | None, typer.Option(metavar="HOW", help="all, cms, uhs or magnitude-distance.")
    ] = None,
    count: Annotated[int | None, typer.Option(metavar="N", help="How many motions to use.")] = None,
    analysis: Annotated[str | None, typer.Option(metavar="KIND", help="ida or cloud.")] = None,
    engine: Annotated[
        str | None, typer.Option(metavar="NAME", help="opensees or, for screening, takeda or bilinear.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes here; by default one for each core.")
    ] = None,
    svm: Annotated[
        bool, typer.Option("--svm", help="Also fit and cross-validate the SVM fragilities.")
    ] = False,
    store: Annotated[
        bool | None,
        typer.Option(
            "--store/--no-store",
            help="Put the result in the published model's place. A screening is not, by default.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the runs and the fragilities.")
    ] = None,
    site: SiteOption = None,
    rate: RateOption = None,
    unit: UnitOption = None,
    read_as: ReadAsOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compute the bridge's own fragility from nonlinear runs. The same command resumes an interrupted one."""
    from spanwatch.campaign.library import read_library
    from spanwatch.campaign.running import run_campaign, with_settings
    from spanwatch.campaign.workers import open_executor
    from spanwatch.cli.campaign_report import print_campaign, showing_progress
    from spanwatch.core.fragility import fragility_path, save_fragility

    drawn = load_bridge(bridge_file)
    bridge = with_settings(
        drawn, records=records, selection=selection, count=count, analysis=analysis, engine=engine
    )
    settings, path = bridge.campaign, fragility_path(bridge)
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{plot}: a plot's name must end in .png, .svg or .pdf")
    if scheduler and settings.engine != "opensees":
        raise InputError("oscillators run here, in one batch; --scheduler is for --engine opensees")
    library = read_library(settings.records, unit, rate, Hints.parse(read_as)) if settings.records else None
    try:
        with open_executor(scheduler, workers) as executor, showing_progress() as watch:
            found = run_campaign(
                bridge, condition_of(bridge, site), library, executor=executor, watch=watch, svm=svm
            )
    except KeyboardInterrupt:
        warn("Interrupted. Finished OpenSees runs are kept, and the same command resumes.")
        raise typer.Exit(130) from None

    summary = found.summary()
    stored = path if (settings.engine == "opensees" if store is None else store) else None
    if stored:
        save_fragility(stored, found.stored(), summary)
    if plot:
        from spanwatch.outputs.plots.campaign import campaign_figure
        from spanwatch.outputs.plots.style import save

        save(campaign_figure(summary), plot)
    (print_json if as_json else print_campaign)({**summary, "stored": stored})
