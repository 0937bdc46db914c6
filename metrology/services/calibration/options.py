"""What can be said about a calibration besides its files. It is stored for refitting."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.time import Span, parse_time

CalibrationKind = Literal[
    "step", "rtss", "sm3os", "free", "tap", "sine", "random", "reference", "visit", "sweep", "table"
]
#: A file's part. A second file of one part has the role output2, and so on.
RecordRole = str
#: The sensor's output, the recorded input, the RTSS voltage pulse, the reference's record, and
#: metadata for either sensor.
ROLES = ("output", "input", "electronics", "reference", "metadata")

_Time = Annotated[datetime, BeforeValidator(lambda value: parse_time(str(value)))]
_Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
_Percent = Annotated[float, Field(ge=0, le=50)]
_Limit = Annotated[float, Field(ge=0, le=1e6)]
_Text = Annotated[str, Field(max_length=200, pattern=r"^[^\x00]*$")]


def numbered_role(role: RecordRole, number: int) -> RecordRole:
    return f"{role}{number}" if number > 1 else role


def numbered_files(files: Mapping[RecordRole, Blob], role: RecordRole) -> list[Blob]:
    """The files of one part, in their order."""
    names = (numbered_role(role, number) for number in range(1, len(files) + 1))
    return [files[name] for name in names if name in files]


def by_role(files: Mapping[RecordRole, Sequence[Blob]]) -> dict[RecordRole, Blob]:
    """Give each of a part's files its numbered role."""
    return {
        numbered_role(role, number): blob
        for role, blobs in files.items()
        for number, blob in enumerate(blobs, start=1)
    }


class FitOptions(BaseModel):
    """Percentages are standard uncertainties (k = 1); their defaults are assumed values."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    channel: _Text | None = Field(None, description="NET.STA.LOC.CHA; by default the record's own.")
    start: _Time | None = Field(None, description="Use the record from this time.")
    end: _Time | None = Field(None, description="Use the record up to this time.")
    column: _Text | None = Field(None, description="A table's column with the sensor's output.")
    input_column: _Text | None = Field(None, description="A table's column with the input.")
    rate_hz: float | None = Field(None, ge=1e-4, le=1e7, description="A table's sample rate.")
    time: _Time | None = Field(None, description="When a table's first row was recorded.")
    encoding: _Text | None = Field(None, description="A table's encoding, such as cp1251.")
    metadata_channel: _Text | None = Field(None, description="The metadata file's channel to use.")
    held_percent: _Percent = Field(1.0, description="Uncertainty of each root that is held.")
    free: _Text | None = Field(None, description="step, random: roots to fit, as pole1,zero=0.3.")
    band_hz: tuple[_Positive, _Positive] | None = Field(None, description="random, reference.")
    reference_voltage_v: _Positive | None = Field(None, description="rtss: the voltage step.")
    reference_voltage_percent: _Percent = 2.0
    attenuator_step_db: float = Field(6.0, ge=3, le=40, description="rtss: one position.")
    tuning: bool = Field(False, description="sm3os: the pendulum has just been tuned.")
    tuned_height_counts: _Positive | None = Field(None, description="sm3os: the height then.")
    loaded: bool = Field(False, description="free: the damping resistor was connected.")
    coil_constant: _Positive | None = Field(None, description="sine: m/s² per count of the input.")
    coil_percent: _Percent = 1.0
    reference_channel: _Text | None = Field(None, description="reference: by default its header's.")
    reference_azimuth_deg: float | None = Field(None, ge=-360, le=360)
    reference_serial: _Text | None = None
    reference_certificate: _Text | None = None
    reference_percent: _Percent = 1.0
    supply_voltage_v: _Positive | None = Field(None, description="rtss: the nominal supply.")
    volts_per_count: _Positive | None = Field(None, description="sweep: of a bench logger.")
    displacement_column: _Text | None = Field(None, description="sweep: a laser's column.")
    metres_per_count: _Positive | None = Field(None, description="sweep: of the displacement.")
    displacement_percent: _Percent = 1.0
    shake_table: bool = Field(False, description="sweep: the displacement is the table's.")
    table_percent: _Percent = Field(1.0, description="table: uncertainty of its level.")
    tolerance_percent: _Limit | None = Field(None, description="Of the amplitude. Assumed: 5.")
    tolerance_deg: _Limit | None = Field(None, description="Of the phase. Assumed: 5.")
    period_percent: _Limit | None = Field(None, description="Judge by the period instead.")
    damping_percent: _Limit | None = Field(None, description="Judge by the damping instead.")
    gain_percent: _Limit | None = Field(None, description="Judge by the gain instead.")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From values by name, where None is "not given"."""
        try:
            options = cls.model_validate({k: v for k, v in given.items() if v is not None})
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(
                f"{first['loc'][0]} cannot be {first['input']!r}: {first['msg'].lower()}"
            ) from None
        return options.checked()

    @classmethod
    def of_stored(cls, settings: Mapping[str, Any]) -> Self:
        """From a calibration's settings, which a script may have stored others among."""
        return cls.of({name: value for name, value in settings.items() if name in cls.model_fields})

    def checked(self) -> Self:
        if self.start and self.end and self.span.is_empty:
            raise InputError(f"the span {self.span} is empty", "give an end after the start")
        if self.band_hz and self.band_hz[0] >= self.band_hz[1]:
            raise InputError(
                f"the band {self.band_hz[0]:g} to {self.band_hz[1]:g} Hz is empty",
                "give the lower frequency first",
            )
        return self

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)
