"""Which column of a registry table holds what."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from metrology.core.errors import InputError
from metrology.formats.tables import units
from metrology.formats.tables.cells import cell_text, name_key
from metrology.formats.tables.sheets import Sheet
from metrology.formats.tables.units import split_heading
from metrology.formats.tables.zones import names_zone

#: Each field, and the other names that people give it. Case, spaces and punctuation do not count.
_NAMES = {
    "network": "net|network code|сеть|код сети",
    "station": "sta|station code|code|станция|код станции|код|международный код",
    "location": "loc|location code|локация|код локации|код места|код расположения",
    "channel": "cha|chan|channel code|канал|код канала",
    "id": "channel id|seed id|nslc|идентификатор",
    "name": "site|site name|station name|название|название станции|наименование|пункт",
    "start": "start date|start time|opened|open date|opening date|ondate|from|installed|начало"
    "|дата начала|открыта|открыт|открытие|дата открытия|дата установки|начало работы"
    "|начало регистрации|дата начала регистрации",
    "end": "end date|end time|closed|close date|closing date|offdate|to|removed|withdrawn|конец"
    "|окончание|дата окончания|закрыта|закрыт|закрытие|дата закрытия|дата снятия|конец работы"
    "|окончание работы|конец регистрации|окончание регистрации|дата окончания регистрации",
    "latitude": "lat|широта|φ|с.ш.",
    "longitude": "lon|long|долгота|λ|в.д.",
    "elevation_m": "elevation|elev|altitude|height|высота|высота над уровнем моря|h",
    "depth_m": "depth|глубина",
    "azimuth_deg": "azimuth|азимут",
    "dip_deg": "dip|наклон|угол наклона",
    "sample_rate_hz": "sample rate|sampling rate|rate|sps|частота дискретизации|частота оцифровки"
    "|частота опроса",
    "description": "comment|note|notes|описание|примечание",
    "sensor_manufacturer": "sensor make|производитель датчика",
    "sensor_model": "sensor|sensor type|seismometer|new sensor|датчик|тип датчика|модель датчика"
    "|сейсмометр|тип сейсмометра|новый датчик",
    "sensor_serial": "sensor serial number|номер датчика|серийный номер датчика"
    "|заводской номер датчика",
    "logger_manufacturer": "logger make|производитель регистратора",
    "logger_model": "logger|datalogger|digitizer|digitiser|recorder|new logger|регистратор"
    "|тип регистратора|модель регистратора|новый регистратор",
    "logger_serial": "logger serial number|datalogger serial|номер регистратора"
    "|серийный номер регистратора|заводской номер регистратора",
    "sensitivity": "scale|чувствительность|коэффициент преобразования",
    "frequency_hz": "sensitivity frequency|scale freq|опорная частота",
    "input_units": "units|scale units|единицы|единицы измерения",
    "period_s": "period|период|собственный период",
    "damping": "затухание",
    "time": "date|replaced|replacement date|date replaced|swap date|дата|дата замены|время замены"
    "|дата и время",
    "role": "kind|equipment|оборудование|вид оборудования|что заменено",
    "manufacturer": "make|maker|new manufacturer|производитель|изготовитель",
    "model": "new model|instrument|new instrument|модель|прибор|тип прибора|новый прибор"
    "|новая модель|установлен|установленный прибор",
    "serial": "serial number|serial no|s/n|new serial|new serial number|серийный номер"
    "|заводской номер|зав. номер|номер прибора|новый номер|новый серийный номер"
    "|номер установленного прибора",
    "old_manufacturer": "old make",
    "old_model": "old instrument|old sensor|previous model|старая модель|старый прибор"
    "|старый датчик|снят|снятый прибор",
    "old_serial": "old serial number|previous serial|старый номер|старый серийный номер"
    "|номер снятого прибора",
}
FIELDS = tuple(_NAMES)
_FIELD_OF = {
    name_key(name): key for key, names in _NAMES.items() for name in (key, *names.split("|"))
}
MEASURES = {
    "latitude": units.LATITUDE,
    "longitude": units.LONGITUDE,
    "elevation_m": units.ELEVATION,
    "depth_m": units.DEPTH,
    "azimuth_deg": units.AZIMUTH,
    "dip_deg": units.DIP,
    "sample_rate_hz": units.FREQUENCY,
    "frequency_hz": units.FREQUENCY,
    "period_s": units.DURATION,
    "damping": units.RATIO,
}
TIMES = ("start", "end", "time")
#: For each field that has a unit, whether some words are one.
_FITS: dict[str, Callable[[str], bool]] = {
    **{key: measure.fits for key, measure in MEASURES.items()},
    **dict.fromkeys(TIMES, names_zone),
    "sensitivity": units.is_gain_unit,
}
#: Where a table has a "Station code", its "Station" is the name; and so on.
_YIELDS_TO_CODE = {"station", "станция", "channel", "канал", "location", "network", "сеть"}
#: After a field's name these make another quantity of it, as in "Scale bias".
_NO_UNITS = {"factor", "bias", "error", "uncertainty", "accuracy", "offset", "correction", "range"}
_PLURAL_CHANNELS = {"channels", "каналы"}
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


@dataclass(frozen=True)
class ColumnMap:
    """What the user says of a table, by field.

    `columns` names the column that holds a field; an empty name leaves the field out. `values`
    gives every row a value, in which {NAME} stands for that row's cell in the column NAME.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key in (*self.columns, *self.values):
            if key not in FIELDS:
                raise InputError(
                    f"a table has no field {key!r}", f"choose from {', '.join(FIELDS)}"
                )

    def knows(self, title: str) -> bool:
        mapped = map(name_key, filter(None, self.columns.values()))
        return field_of(title) is not None or name_key(title) in mapped


@lru_cache(maxsize=1024)
def field_of(title: str) -> str | None:
    """The field that a heading names, whatever unit or remark follows the name."""
    title = title.replace("№", " номер ")
    name, remark = split_heading(title)
    # "Serial (old)" is the old serial.
    for words in (title, remark + name, name):
        if key := _FIELD_OF.get(name_key(words)):
            return key
    for key, fits in _FITS.items():
        if _FIELD_OF.get(name_key(split_heading(title, fits)[0])) == key:
            return key
    return None


def field_before_unknown_unit(title: str) -> str | None:
    """The field of a heading such as "Depth fathoms", whose last word may be an unknown unit."""
    words = re.split(r"[\s_]+", re.sub(r" ?(/|\bper\b) ?", "/", split_heading(title)[0].strip()))
    key = _FIELD_OF.get(name_key("".join(words[:-1])))
    is_word = name_key(words[-1]) in _FIELD_OF.keys() | _NO_UNITS and len(words[-1]) > 1
    return key if key in _FITS and not is_word and field_of(title) is None else None


def find_columns(sheet: Sheet, mapping: ColumnMap) -> dict[str, int]:
    """The column of each field; none if no column names the station.

    The user's `values` are added to the sheet as columns.
    """
    found = {key: sheet.column(title) for key, title in mapping.columns.items() if title}
    taken, claims = set(found.values()), dict[str, list[int]]()
    for index, title in enumerate(sheet.header):
        key = field_of(title)
        if key and index not in taken and key not in (*mapping.columns, *mapping.values):
            claims.setdefault(key, []).append(index)
    if {"station", "id"}.isdisjoint({*found, *claims, *mapping.values}):
        return {}
    for key, indices in claims.items():
        exact = [i for i in indices if name_key(sheet.header[i]) not in _YIELDS_TO_CODE] or indices
        if len(exact) > 1 and key != "description":
            titles = " and ".join(repr(sheet.header[i]) for i in exact[:2])
            raise InputError(
                f"{sheet.name}: {titles} could both be the {key}", f"choose with --map {key}=NAME"
            )
        found[key] = exact[0]
        if key == "station" and "name" not in (*claims, *mapping.columns) and exact != indices:
            found["name"] = next(i for i in indices if i not in exact)
    # A list of channels chooses those of a replacement, but is only a remark on a station.
    for index, title in enumerate(sheet.header):
        if name_key(title) in _PLURAL_CHANNELS and "time" in found:
            found.setdefault("channel", index)
    return found | {key: _add_column(sheet, key, text) for key, text in mapping.values.items()}


def _add_column(sheet: Sheet, key: str, template: str) -> int:
    sources = {name: sheet.column(name) for name in _PLACEHOLDER.findall(template)}
    for row in sheet.rows:
        cells = {name: cell_text(row[index]) for name, index in sources.items()}
        parts = _PLACEHOLDER.split(template)
        row.append("".join(cells[part] if n % 2 else part for n, part in enumerate(parts)))
    # A value that is just another column keeps that column's unit; any other has no heading.
    sheet.header.append(f"{key}={template}")
    sole = sources.get(template[1:-1])
    sheet.units[len(sheet.header) - 1] = "" if sole is None else sheet.remark(sole, _FITS.get(key))
    sheet.added.add(len(sheet.header) - 1)
    return len(sheet.header) - 1
