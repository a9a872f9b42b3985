"""The figures of Liu et al., drawn from this project's solvers beside the published points."""
