"""Tags on an OPC UA server."""
