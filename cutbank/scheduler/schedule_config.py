"""The `[schedule]` table of a configuration."""

from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, field_validator


class ScheduleConfig(BaseModel):
    """When the service runs the cycle."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    cron: str = "0 2 * * *"
    timezone: str = "UTC"

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; examples are UTC and Europe/Helsinki") from None
        return name
