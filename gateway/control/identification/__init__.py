"""From moves and measurements to responses, for a plant that has no model."""
