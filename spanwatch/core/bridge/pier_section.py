"""A pier's column as drawn."""

from spanwatch.core.settings import Positive, Settings


class PierSection(Settings):
    """The keys of a pier that give its capacity. Loads are per column."""

    diameter_m: Positive | None = None
    cover_m: Positive | None = None
    bar_diameter_m: Positive | None = None
    longitudinal_ratio: Positive | None = None
    spiral_ratio: Positive | None = None
    concrete_strength_mpa: Positive | None = None
    bar_yield_mpa: Positive | None = None
    spiral_yield_mpa: Positive | None = None
    axial_load_kn: Positive | None = None
    weight_kn: Positive | None = None
