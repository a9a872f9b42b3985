"""The `locate` job: finding a target that nobody told of, and following it."""
