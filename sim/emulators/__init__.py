"""Wire-level emulators of the devices. They share one simulated room, and no code with the drivers."""
