"""Analog Devices radios behind an iiod server, which unmodified libiio and pyadi-iio talk to."""
