"""Limits on input, set well above real use, so that a runaway file is refused quickly."""

MEBIBYTE = 1 << 20

UPLOAD_BYTES = 512 * MEBIBYTE
#: StationXML is streamed; this bounds it after decompression.
STREAMED_BYTES = 4096 * MEBIBYTE
#: Any other file is held in memory whole; this bounds it after decompression.
LOADED_BYTES = 512 * MEBIBYTE
#: The most XML that may pass without a channel, station or network ending.
XML_NODE_BYTES = 16 * MEBIBYTE
XML_DEPTH = 256
QUERY_BYTES = MEBIBYTE
QUERY_ROWS = 10_000
#: Samples in one waveform file: a day of twenty 100 Hz channels.
RECORD_SAMPLES = 200_000_000
TABLE_CELLS = 20_000_000
