"""Arrays, channels and the paper's metrics. Pure maths."""
