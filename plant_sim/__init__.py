"""The simulated plant, in this process or behind an OPC UA server."""

import gateway  # noqa: F401  It knows this package's old paths too.
