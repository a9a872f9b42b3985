"""The joint solver: W and φ together, by compiled quasi-Newton steps. docs/joint-solver.md has the method."""
