"""Meters and generators that speak SCPI, through pyvisa."""
