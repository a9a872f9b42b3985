"""The algorithms and baselines of Liu et al., arXiv 2301.11134. docs/algorithms.md maps the steps."""
