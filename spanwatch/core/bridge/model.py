"""The finite-element model: a girder described here, the user's script, or matrices."""

from pydantic import Field

from spanwatch.core.settings import FilePath, NonNegative, Positive, Settings


class Deck(Settings):
    """`[model.deck]`"""

    modulus_gpa: Positive
    inertia_m4: Positive
    mass_kg_per_m: Positive


class Model(Settings):
    """`[model]`"""

    spans_m: tuple[Positive, ...] | None = None
    deck: Deck | None = None
    script: FilePath | None = None
    matrices: FilePath | None = None


class SensorPlace(Settings):
    """The keys of a sensor that place it on the model."""

    x_m: float | None = None
    y_m: float = 0.0
    pier: str | None = None
    height_m: NonNegative | None = None
    dof: int | None = Field(default=None, ge=0)


class PierFrame(Settings):
    """The keys of a pier that join it to the model."""

    columns: int = Field(default=1, ge=1)
