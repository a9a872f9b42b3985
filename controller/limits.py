"""Sizes past which input is refused before anything is allocated. All are well above real use."""

MAX_ELEMENTS = 16_384
MAX_ANTENNAS = 64
MAX_USERS = 64
MAX_BITS = 8
MAX_FRAME_SYMBOLS = 65_536
MAX_CAPTURE_SAMPLES = 2**26  # over all antennas of one receiver
MAX_SOUNDING_PATTERNS = 8_192
MAX_POINTS = 1_000_000
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_ARRAY_FILE_BYTES = 512 * 2**20  # on disk, and once unpacked
MAX_TABLE_FILE_BYTES = 32 * 2**20
MAX_CONFIG_FILE_BYTES = 2**20
