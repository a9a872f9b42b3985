"""The solvers that choose W, u and φ. Pure maths."""
