"""The simulated plant, in this process or behind an OPC UA server."""
