"""A campaign from start to end."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from spanwatch.campaign.execution import Watcher, run_models, run_oscillators
from spanwatch.campaign.journal import Journal
from spanwatch.campaign.motions import Motion
from spanwatch.campaign.plan import make_plan
from spanwatch.campaign.result import Campaign, conclude
from spanwatch.campaign.workers import open_executor
from spanwatch.core.bridge import Bridge
from spanwatch.core.bridge.campaign import CampaignSettings
from spanwatch.core.condition import Condition
from spanwatch.core.errors import InputError
from spanwatch.core.fragility import fragility_path


def with_settings(bridge: Bridge, **changes: Any) -> Bridge:
    """Return the bridge with these `[campaign]` keys replaced. None leaves a key as the file has it."""
    given = bridge.campaign.model_dump() | {key: value for key, value in changes.items() if value is not None}
    try:
        return bridge.model_copy(update={"campaign": CampaignSettings.model_validate(given)})
    except ValidationError as error:
        problems = (
            f"{'.'.join(map(str, item['loc'])) or 'campaign'}: {item['msg'].removeprefix('Value error, ')}"
            for item in error.errors()
        )
        raise InputError("; ".join(problems)) from None


def journal_path(bridge: Bridge) -> Path | None:
    stored = fragility_path(bridge)
    return stored and stored.with_suffix(".runs.jsonl")


def run_campaign(
    bridge: Bridge,
    condition: Condition,
    library: Sequence[Motion] | None,
    *,
    executor: Executor | None = None,
    watch: Watcher = lambda progress: None,
    svm: bool = False,
) -> Campaign:
    """Plan, run and fit. Runs in OpenSees are journalled beside the fragility, and resumed from there."""
    plan, engine = make_plan(bridge, condition, library), bridge.campaign.engine
    if engine == "opensees":
        with nullcontext(executor) if executor else open_executor() as workers:
            progress = run_models(plan, workers, Journal(journal_path(bridge)), watch)
    else:
        progress = run_oscillators(plan, engine, watch)
    return conclude(plan, progress.resumed, svm)
