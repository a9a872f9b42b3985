"""Finding a place from what the surface shows of it, and following it. Pure maths."""
