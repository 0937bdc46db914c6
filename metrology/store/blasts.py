"""Storing and loading blast templates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from metrology.core.ids import ChannelId
from metrology.core.waveform import Segment
from metrology.processing.blast.template import TemplateDefinition
from metrology.processing.conditioning import FrequencyBand
from metrology.store import rows
from metrology.store.changes import Change
from metrology.store.tables.blasts import blast_template, blast_trace

_SAMPLE_TYPE = "<f8"


@dataclass(frozen=True)
class StoredTemplate:
    id: int
    definition: TemplateDefinition
    segments: tuple[Segment, ...]


def add_template(
    change: Change, definition: TemplateDefinition, segments: Sequence[Segment]
) -> int:
    same = ("name", "quarry", "origin_time", "length_s", "threshold")
    values = {
        **{name: getattr(definition, name) for name in same},
        "start_time": definition.start,
        "latitude": definition.site[0],
        "longitude": definition.site[1],
        "low_hz": definition.band.low_hz,
        "high_hz": definition.band.high_hz,
    }
    [number] = change.add(blast_template, [values])
    traces = [
        {
            "template_id": number,
            "channel": str(segment.id),
            "start_time": segment.start,
            "rate_hz": segment.rate_hz,
            "samples": segment.samples.astype(_SAMPLE_TYPE).tobytes(),
        }
        for segment in segments
    ]
    rows.insert(change.connection, blast_trace, traces)
    return number


def retire_template(change: Change, number: int) -> None:
    change.close(blast_template, [number])


def load_templates(connection: sa.Connection, moment: rows.Moment = None) -> list[StoredTemplate]:
    """Those in use, by quarry and name."""
    in_use = rows.known(blast_template, moment)
    found = connection.execute(sa.select(blast_template).where(in_use)).all()
    segments: dict[int, list[Segment]] = {row.id: [] for row in found}
    traces = sa.select(blast_trace).join(blast_template).where(in_use).order_by(blast_trace.c.id)
    for row in connection.execute(traces):
        samples = np.frombuffer(row.samples, _SAMPLE_TYPE)
        channel = ChannelId.parse(row.channel)
        segments[row.template_id].append(Segment(channel, row.start_time, row.rate_hz, samples))
    return [
        StoredTemplate(
            row.id,
            TemplateDefinition(
                row.name,
                row.quarry,
                (row.latitude, row.longitude),
                row.origin_time,
                row.start_time,
                row.length_s,
                FrequencyBand(row.low_hz, row.high_hz),
                row.threshold,
            ),
            tuple(segments[row.id]),
        )
        for row in sorted(found, key=lambda row: (row.quarry, row.name))
    ]
