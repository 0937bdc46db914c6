"""The stretches of a recorded input in which a signal runs."""

import numpy as np

from metrology.calibration.record import Record

_BLOCKS = 1000
#: The input is at rest while it moves by less than this share of its range within a block.
_AT_REST = 0.003
#: A rest between two signals lasts this share of the record, or this long.
_PAUSE_SHARE, _PAUSE_S = 0.02, 60.0


def active_stretches(drive: Record) -> list[Record]:
    """Parts that rests or long gaps keep apart. The edges of a step are too short to count."""
    block = max(min(len(drive.samples) // _BLOCKS, round(_PAUSE_S * drive.rate_hz / 4)), 4)
    samples = drive.bridged()
    count = (len(samples) - 1) // block
    firsts = np.arange(count) * block
    # Each block reaches to the first sample of the next, so that no jump falls between two.
    blocks = np.lib.stride_tricks.sliding_window_view(samples, block + 1)[firsts]
    moving = (np.ptp(blocks, axis=1) > _AT_REST * np.ptp(samples)) & ~np.isnan(
        drive.samples[firsts]
    )
    active_s, block_s = firsts[moving] / drive.rate_hz, block / drive.rate_hz
    pause_s = max(min(_PAUSE_SHARE * drive.duration_s, _PAUSE_S), 3 * block_s)
    runs = np.split(active_s, np.flatnonzero(np.diff(active_s) > pause_s) + 1)
    return [
        drive.part(run[0], run[-1] + block_s)
        for run in runs
        if len(run) > 4 and len(run) * block >= 64
    ]
