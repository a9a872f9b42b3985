"""The default of `--tolerance-db`, apart so that `--help` can show it without loading numpy."""

DEFAULT_TOLERANCE_DB = 1.5
"""Above the error of a prediction from sounded channels, and well below a 3 dB loss."""
