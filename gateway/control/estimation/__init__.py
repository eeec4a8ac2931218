"""From measurements, some of them missing, to the state and the model's mismatch."""
