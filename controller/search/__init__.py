"""The `search` job: finding a pattern from the readings of one receiver."""
