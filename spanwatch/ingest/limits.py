"""Sizes well above real use. Past them, input is refused before it costs time or memory."""

FILE_BYTES = 4 * 2**30
UNPACKED_BYTES = 4 * 2**30
FILES = 10_000
CHANNELS = 2_000
RECORD_SAMPLES = 500_000_000  # all channels together, gaps included

PACKET_BYTES = 2**20
PACKET_CHANNELS = 512
PACKET_SAMPLES = 2**20  # after unpacking
PACKET_RATES_HZ = (1.0, 10_000.0)
ACCELERATION_MS2 = 1e6
TEMPERATURES_CELSIUS = (-100.0, 200.0)
LATEST_TIME_NS = 7_258_118_400 * 10**9  # the year 2200; 64-bit nanoseconds end in 2262
