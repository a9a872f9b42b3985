"""Moved to controller.config.phrases."""

from controller.config.phrases import requirement_text

__all__ = ["requirement_text"]
