"""The figures of a run. Each function returns one, or None where the run has nothing for it to show."""
