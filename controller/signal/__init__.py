"""Frames, synchronisation and the estimators that work on received samples. Pure maths."""
