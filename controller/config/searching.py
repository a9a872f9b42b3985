"""The keys of `risloop search`."""

from controller.config.section import Section


class SearchSection(Section):
    """How `risloop search` looks for a pattern."""
