"""A simulated room behind the bench's interfaces, and wire-level emulators of the devices."""
