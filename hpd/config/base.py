"""The building blocks of every config section."""

import os
import re
from collections.abc import Callable
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from hpd.core.errors import InputError, suggest
from hpd.core.timetable import Period


class Section(BaseModel):
    """A TOML table, which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}. {suggest(key, known)}")
        return table


def between(lowest: float, highest: float) -> WrapValidator:
    """Annotate a number with its range, both ends included."""

    def check(given: object, as_number: Callable[[object], float]) -> float:
        if isinstance(given, bool):
            raise ValueError(f"give a number from {lowest:g} to {highest:g}, not true or false")
        if not lowest <= (value := as_number(given)) <= highest:
            raise ValueError(f"{value:g} is outside the range {lowest:g} to {highest:g}")
        return value

    return WrapValidator(check)


def _check_id(text: str) -> str:
    # An id goes as it is into file names, MQTT topics, URLs and spreadsheet cells.
    if not re.fullmatch(r"[^\W_]([\w .'-]{0,62}\w)?", text):
        raise ValueError(
            f"{text!r} cannot be an id. Use up to 64 letters, digits, spaces and - _ . ' "
            "and begin and end with a letter or digit"
        )
    return text


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _clock_time(value: object) -> time:
    if isinstance(value, time):
        return value
    if match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)|24:00", str(value)):
        return time(int(match[1] or 0), int(match[2] or 0))
    raise ValueError(f'{value!r} is not a time of day from "00:00" to "24:00"')


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Id = Annotated[str, BeforeValidator(_number_as_text), AfterValidator(_check_id)]
ClockTime = Annotated[time, BeforeValidator(_clock_time)]
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path that, if relative, starts from the folder of the config file."""

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class PeriodEntry(Section):
    start: ClockTime = Field(alias="from")
    end: ClockTime = Field(alias="to")
    days: tuple[Weekday, ...] = get_args(Weekday)

    @property
    def period(self) -> Period:
        start, end = (clock.hour * 60 + clock.minute for clock in (self.start, self.end))
        return Period(start, end, tuple(get_args(Weekday).index(day) for day in self.days))


class Secret(Section):
    """``"text"``, ``{ env = "NAME" }``, ``{ file = "path" }`` or ``{ credential = "name" }``.

    It is read when it is needed, so commands that do not need it run without it.
    """

    value: SecretStr | None = None
    env: str | None = None
    file: ConfigPath | None = None
    credential: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _accept_plain_text(cls, given: Any) -> Any:
        return {"value": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("give a secret as text, or as exactly one of env, file and credential")
        return self

    def reveal(self) -> str:
        if self.value is not None:
            text, origin = self.value.get_secret_value(), "the config"
        elif self.env is not None:
            text, origin = os.environ.get(self.env, ""), f"the environment variable {self.env}"
        else:
            path = self.file or self._credential_path()
            try:
                text, origin = path.read_text(encoding="utf-8-sig"), str(path)
            except (OSError, UnicodeError) as error:
                reason = getattr(error, "strerror", "it is not UTF-8 text")
                raise InputError(f"Cannot read the secret in {path}: {reason}.") from None
        if not text.strip():
            raise InputError(f"The secret in {origin} is missing or empty. Set it.")
        return text.strip()

    def _credential_path(self) -> Path:
        if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
            return Path(folder, str(self.credential))
        raise InputError(
            f"The credential {self.credential!r} needs CREDENTIALS_DIRECTORY. systemd sets it for "
            "a unit with LoadCredential=; by hand, set it to the folder that holds the file."
        )
