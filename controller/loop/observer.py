"""Moved to controller.jobs.observer."""

from controller.jobs.observer import Observer

__all__ = ["Observer"]
