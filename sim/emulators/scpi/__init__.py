"""Meters and generators that speak SCPI on a loopback port."""
