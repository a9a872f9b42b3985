"""Analog Devices radios, through pyadi-iio and libiio."""
