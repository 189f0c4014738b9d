"""The base of every section of a bridge or site file, and how such a file is read."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from spanwatch.core.errors import InputError
from spanwatch.core.settings_errors import explain_invalid, explain_syntax
from spanwatch.core.text import read_text


class Settings(BaseModel):
    """Validated, frozen, and closed to unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        hide_input_in_errors=True,
        defer_build=True,
    )


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("is no path")
    # A file written on Windows should serve on the Linux server too.
    return folder / os.path.expanduser(str(path).replace("\\", "/"))  # noqa: PTH111 (keeps an unknown ~name)


FilePath = Annotated[Path, AfterValidator(_beside_file)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Secret(Settings):
    """Written as `{ env = "NAME" }`, `{ file = "path" }` or, less safely, as the text itself."""

    model_config = ConfigDict(str_strip_whitespace=False)

    env: str | None = None
    file: FilePath | None = None
    text: SecretStr | None = None

    @model_validator(mode="before")
    @classmethod
    def _accept_text(cls, value: Any) -> Any:
        return {"text": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.env, self.file, self.text)) != 1:
            raise ValueError('give one of { env = "NAME" } and { file = "path" }')
        return self

    def reveal(self) -> str:
        if self.text is not None:
            return self.text.get_secret_value()
        if self.file is not None:
            value, source = read_text(self.file).strip(), f"the file {self.file}"
        else:
            value, source = os.environ.get(self.env or "", ""), f"the environment variable {self.env}"
        if not value:
            raise InputError(f"{source} should hold a secret, but is empty or not set")
        return value


S = TypeVar("S", bound=Settings)


def load_settings(kind: type[S], path: Path) -> S:
    """Read a TOML file; paths in it are relative to it."""
    text = read_text(path)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {explain_syntax(error, text)}") from None
    try:
        return kind.model_validate(content, context={"folder": path.resolve().parent, "file": path.resolve()})
    except ValidationError as error:
        problems = explain_invalid(error, kind, content, text)
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems)) from None
