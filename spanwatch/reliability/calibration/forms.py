"""What each kind of model reads from a table, and what is left for its correction terms to explain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from pydantic import ValidationError

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Pier
from spanwatch.core.bridge.reliability import DemandMethod
from spanwatch.core.errors import InputError
from spanwatch.reliability.capacity.mechanics import as_drawn
from spanwatch.reliability.capacity.resistance import Backbone
from spanwatch.reliability.coefficients import Coefficients
from spanwatch.reliability.coefficients.model import Kind
from spanwatch.reliability.demand.estimates import respond
from spanwatch.reliability.demand.model import SHEAR_WEIGHTS, demand_variables
from spanwatch.reliability.draws import MEDIAN
from spanwatch.reliability.members import SECTION_KEYS, column_of

Columns: TypeAlias = Mapping[str, FloatArray]
Transform: TypeAlias = Literal["log", "sqrt", "none"]

TRANSFORMS: dict[Transform, Callable[[FloatArray], FloatArray]] = {
    "log": np.log,
    "sqrt": np.sqrt,
    "none": np.asarray,
}
_PIER_COLUMNS = ("height_m", *SECTION_KEYS)
_DEMAND_COLUMNS = (
    *("height_m", "diameter_m", "concrete_strength_mpa", "period_s"),
    *("yield_drift", "yield_force_kn", "sa_g", "pgv_ms", "deep_soil"),
)


class RowError(InputError):
    """A row that the model cannot use; the reader of the table turns it into a line number."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True, eq=False)
class Mechanics:
    """By row: each response's uncorrected prediction, and the variables that terms may use."""

    predictions: Columns
    variables: Columns
    shear_scale: FloatArray | float = 1.0


@dataclass(frozen=True, eq=False)
class Form:
    kind: Kind
    measured: Mapping[str, str]  # each response's column
    transform: Transform
    needed: tuple[str, ...]  # columns, beside any that the terms name
    mechanics: Callable[[Columns], Mechanics]
    optional: tuple[str, ...] = ()


def strength_form() -> Form:
    return Form("strength", {"strength": "strength_mpa"}, "sqrt", (), lambda columns: Mechanics({}, columns))


def other_form(responses: tuple[str, ...], transform: Transform) -> Form:
    """Any columns against any others. A column `NAME_predicted` holds the model that is being corrected."""
    predicted = {name: f"{name}_predicted" for name in responses}

    def mechanics(columns: Columns) -> Mechanics:
        return Mechanics(
            {name: columns[each] for name, each in predicted.items() if each in columns}, columns
        )

    return Form(
        "other", {name: name for name in responses}, transform, (), mechanics, tuple(predicted.values())
    )


def capacity_form(drift_model: Coefficients) -> Form:
    """`drift_model` gives the ductility at which the concrete's shear strength is taken."""

    def mechanics(columns: Columns) -> Mechanics:
        rows = [_one_column(columns, row, drift_model) for row in range(len(columns["height_m"]))]
        values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return Mechanics({"drift": values["mechanical_drift"], "shear": values["shear_kn"]}, values)

    return Form(
        "capacity",
        {"drift": "drift", "shear": "shear_kn"},
        "log",
        _PIER_COLUMNS,
        mechanics,
        ("spiral_diameter_m",),
    )


def demand_form(method: DemandMethod) -> Form:
    def mechanics(columns: Columns) -> Mechanics:
        backbone = Backbone(1000 * columns["yield_force_kn"], columns["yield_drift"])
        hardening = columns.get("hardening_ratio", 0.0)
        found = respond(
            backbone, columns["period_s"], columns["height_m"], columns["sa_g"], method, hardening
        )
        cracking_n = (
            0.5e6 * np.sqrt(columns["concrete_strength_mpa"]) * np.pi * columns["diameter_m"] ** 2 / 4
        )
        return Mechanics(
            {"drift": np.exp(found.log_drift), "shear": np.exp(found.log_shear_n) / 1000},
            demand_variables(found, cracking_n, columns["pgv_ms"], columns["deep_soil"]),
            np.where(found.log_ductility > 0, *SHEAR_WEIGHTS[::-1]) ** -0.5,
        )

    return Form(
        "demand",
        {"drift": "drift", "shear": "shear_kn"},
        "log",
        _DEMAND_COLUMNS,
        mechanics,
        ("hardening_ratio",),
    )


def _one_column(columns: Columns, row: int, drift_model: Coefficients) -> dict[str, float]:
    keys = {key: float(columns[key][row]) for key in (*_PIER_COLUMNS, "spiral_diameter_m") if key in columns}
    try:
        column = column_of(Pier.model_validate({"name": "of this row", **keys}))
    except ValidationError as error:
        first = error.errors()[0]
        raise RowError(row, f"{''.join(map(str, first['loc']))} {first['msg']}".strip()) from None
    except InputError as error:
        raise RowError(row, str(error)) from None
    assert column is not None
    cells = as_drawn(column)
    flexure = cells.flexure()
    corrected = flexure.drift * np.exp(
        drift_model.correction("drift", flexure.variables, drift_model.draw(MEDIAN))
    )
    values = {name: value.item() for name, value in flexure.variables.items()}
    return values | {"shear_kn": cells.shear(corrected / flexure.yield_drift).force_n.item() / 1000}
