"""Settings of the daily run and its mail, from METROLOGY_* environment variables."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from metrology.core.errors import InputError


class HealthSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="METROLOGY_", env_ignore_empty=True, frozen=True)

    #: The archive and the limits file, where a run names none.
    health_data: str | None = None
    health_limits: Path | None = None
    smtp_host: str | None = None
    #: By default 587, 465 or 25, as fits `smtp_security`.
    smtp_port: int | None = Field(default=None, ge=1, le=65535)
    smtp_security: Literal["starttls", "tls", "none"] = "starttls"
    smtp_user: str | None = None
    smtp_password: SecretStr = SecretStr("")
    smtp_sender: str | None = None


def load_health_settings() -> HealthSettings:
    try:
        return HealthSettings()
    except ValidationError as error:
        first = error.errors()[0]
        name = f"METROLOGY_{str(first['loc'][0]).upper()}"
        raise InputError(f"{name} is {first['input']!r}", f"{first['msg'].lower()}") from None
