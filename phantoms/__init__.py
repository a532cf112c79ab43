"""Known objects and their simulated measurement."""
