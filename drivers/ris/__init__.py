"""Surfaces on a serial port."""
