"""From a table to the responses of a regression."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.core.errors import InputError
from spanwatch.core.table import Table
from spanwatch.numerics.regression.imputation import impute
from spanwatch.numerics.regression.likelihood import EXACT, LOWER, UPPER, Response
from spanwatch.reliability.calibration.forms import TRANSFORMS, Columns, Form, RowError
from spanwatch.reliability.coefficients.terms import evaluate, variables_in

Terms: TypeAlias = Mapping[str, tuple[str, ...]]  # by response

_BOUNDS = {"": EXACT, "exact": EXACT, "lower": LOWER, "upper": UPPER}
_STEP = 1e-3  # of a measurement's sd, for its effect on the residual
_LEAST_KNOWN = 5


@dataclass(frozen=True, eq=False)
class Dataset:
    """Blank cells are NaN."""

    name: str
    lines: Sequence[int]
    inputs: Columns
    measured: Columns  # by response
    bounds: Mapping[str, IntArray]  # by response
    sds: Columns  # of measurement, by input or by response

    @property
    def gaps(self) -> int:
        return sum(int(np.isnan(values).sum()) for values in self.inputs.values())

    def completions(self, form: Form, count: int, rng: np.random.Generator) -> list[Columns]:
        """The inputs alone where nothing is missing; otherwise `count` random completions of them."""
        if not self.gaps:
            return [self.inputs]
        # Without the responses, imputed values would be unrelated to them and would shrink every slope.
        responses = [self._transformed(form, name, values) for name, values in self.measured.items()]
        table = np.column_stack([*self.inputs.values(), *responses, *self.bounds.values()])
        return [dict(zip(self.inputs, impute(table, rng).T, strict=False)) for _ in range(count)]

    def responses(self, form: Form, inputs: Columns, terms: Terms) -> dict[str, Response]:
        """Measurement errors act through their first-order effect on each residual (Gardoni's Eq. 14)."""
        try:
            with np.errstate(all="ignore"):
                centre = self._linear(form, inputs, self.measured, terms)
                moved = [self._linear(form, *self._nudged(inputs, name), terms) for name in self.sds]
        except RowError as error:
            raise InputError(f"{self.name}, line {self.lines[error.row]}: {error}") from None
        found = {}
        for name, (value, design, scale) in centre.items():
            value_errors = np.array([each[name][0] - value for each in moved]).reshape(len(moved), len(value))
            design_errors = np.array([each[name][1] - design for each in moved]).reshape(
                len(moved), *design.shape
            )
            errors = np.nan_to_num(value_errors) / _STEP, design_errors / _STEP
            found[name] = Response(value, design, self.bounds[name], scale, *errors)
        return found

    def _nudged(self, inputs: Columns, name: str) -> tuple[Columns, Columns]:
        shift = _STEP * np.nan_to_num(self.sds[name])
        if name in self.measured:
            return inputs, {**self.measured, name: self.measured[name] + shift}
        return {**inputs, name: inputs[name] + shift}, self.measured

    def _linear(
        self, form: Form, inputs: Columns, measured: Columns, terms: Terms
    ) -> dict[str, tuple[FloatArray, FloatArray, FloatArray]]:
        mechanics, ones, found = form.mechanics(inputs), np.ones(len(self.lines)), {}
        for name in terms:
            value = self._transformed(form, name, measured[name])
            if name in mechanics.predictions:
                predicted = TRANSFORMS[form.transform](mechanics.predictions[name])
                value = value - _finite(predicted, f"the prediction of {name}")
            columns = [_finite(evaluate(term, mechanics.variables) * ones, term) for term in terms[name]]
            design = np.array(columns).reshape(len(columns), len(ones)).T
            found[name] = value, design, ones * (mechanics.shear_scale if name == "shear" else 1.0)
        return found

    def _transformed(self, form: Form, name: str, values: FloatArray) -> FloatArray:
        if form.transform != "none" and (values <= 0).any():
            line = self.lines[int(np.argmax(values <= 0))]
            raise InputError(f"{self.name}, line {line}: {form.measured[name]} must be positive")
        return TRANSFORMS[form.transform](values)


def _finite(values: FloatArray, what: str) -> FloatArray:
    if not np.isfinite(values).all():
        raise RowError(int(np.argmin(np.isfinite(values))), f"{what} cannot be computed from this row")
    return values


def dataset_of(table: Table, form: Form, terms: Terms) -> Dataset:
    """A column `NAME_sd` gives the measurement error of NAME, and `NAME_bound` marks a response's bounds."""
    named = [variable for each in terms.values() for term in each for variable in variables_in(term)]
    wanted = [*form.needed, *filter(table.has, form.optional), *(() if form.needed else named)]
    inputs = {name: table.numbers(name) for name in wanted}
    for name, values in inputs.items():
        if np.isfinite(values).sum() < min(_LEAST_KNOWN, max(len(values), 1)):
            raise InputError(f"{table.path}: {name} needs values in at least {_LEAST_KNOWN} rows")
    columns = {name: form.measured[name] for name in terms} | {name: name for name in inputs}
    sds = {
        name: table.numbers(f"{column}_sd") for name, column in columns.items() if table.has(f"{column}_sd")
    }
    measured = {name: table.numbers(form.measured[name]) for name in terms}
    for name, values in measured.items():
        if not np.isfinite(values).any():
            raise InputError(f"{table.path}: {form.measured[name]} has no values")
    bounds = {name: _bounds(table, f"{form.measured[name]}_bound") for name in terms}
    return Dataset(str(table.path), list(table.lines), inputs, measured, bounds, sds)


def _bounds(table: Table, column: str) -> IntArray:
    words = (
        [text.strip().lower() for text in table.texts(column)]
        if table.has(column)
        else [""] * len(table.lines)
    )
    for line, word in zip(table.lines, words, strict=True):
        if word not in _BOUNDS:
            raise InputError(
                f"{table.path}, line {line}: {column} must be lower, upper, exact or blank, not {word[:30]!r}"
            )
    return np.array([_BOUNDS[word] for word in words], dtype=np.int64)
