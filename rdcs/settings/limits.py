"""Limits on what is measured or opened, far above real use. They are checked before anything is allocated."""

MIN_INTERVAL = 4  # the cubic splines cut at an interval's two edges must not meet
MAX_INTERVAL = 16384
MIN_WINDOW = 64  # chips
MAX_WINDOW = 16384
MAX_CHANNELS = 64
MAX_RATE = 10_000_000  # Hz
MAX_RATE_FACTOR = 4096  # between the innovation rate and a sample rate, either way
MAX_CHIPS = 2**27  # channels × branches × interval
MAX_DENSE_CHIPS = 2**25  # the same, for new measurements by chips that have no fast transform
MAX_INTERVAL_SAMPLES = 2**24  # audio samples within one interval, over all channels
MAX_SAMPLES = 2**36  # frames × channels: 100 hours of stereo at 96 kHz
MAX_SEED = 2**63 - 1
MAX_BITS = 24  # what float32 measurements can tell apart
MAX_TABLE_VALUES = 2**27  # three hours of one channel at 12,000 measurements a second
MAX_TABLE_BYTES = 1_100_000_000  # unpacked; so many values in double precision
MAX_WORKBOOK_BYTES = 250_000_000  # unpacked; about five million cells
MAX_WORKBOOK_CELLS = 2**23
MAX_MIXERS = 64
MAX_CELLS = 10_000  # of a sweep
MAX_TRIALS = 100_000
MIN_HEARD_RATE = 1000  # Hz, for the scores that model hearing, which resample the sound to their own rate
MAX_METADATA_BYTES = 1 << 18  # of one recording
MAX_METADATA_ITEMS = 200
