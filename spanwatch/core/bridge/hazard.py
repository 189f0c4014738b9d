"""The site's seismic hazard."""

from typing import Literal, TypeAlias

from pydantic import Field

from spanwatch.core.settings import FilePath, Settings

SiteClass: TypeAlias = Literal["A", "B", "C", "D", "E"]


class Hazard(Settings):
    """`[hazard]`"""

    curve: FilePath
    site_class: SiteClass | None = None
    curve_site_class: SiteClass | None = None  # the ground that the curve was computed for
    pgv_ms_per_g: float = Field(default=0.946, gt=0, le=10)  # median PGV over Sa(1 s)
    pgv_log_sd: float = Field(default=0.35, ge=0, le=1)
