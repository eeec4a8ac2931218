"""The running cycle. `gateway.py` tells it, and each package here is one of its steps."""
