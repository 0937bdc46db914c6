"""Settings, read from METROLOGY_* environment variables."""

from pydantic import ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from metrology.core.errors import InputError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="METROLOGY_", env_ignore_empty=True, frozen=True)

    #: A SQLAlchemy URL or the path of a SQLite file.
    db: str = "metrology.db"
    #: Reading over HTTP needs a user or a token too.
    private: bool = False
    #: Anonymous readers may see the metadata of restricted stations, as at public data centres.
    publish_restricted: bool = False
    #: A calibration must be approved by someone other than its author.
    second_approver: bool = False
    #: The name and address that stand on certificates.
    laboratory: str = ""


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        name = f"METROLOGY_{str(first['loc'][0]).upper()}"
        raise InputError(f"{name} is {first['input']!r}", "set it to true or false") from None
