"""What every job shares: the bench, safety, reconnecting, the store and resuming."""
