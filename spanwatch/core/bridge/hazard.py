"""The site's seismic hazard."""

from spanwatch.core.settings import FilePath, Settings


class Hazard(Settings):
    """`[hazard]`"""

    curve: FilePath
