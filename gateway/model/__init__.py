"""A plant file as equations; configurations and outages as values."""
