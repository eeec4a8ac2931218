"""The other ways to control: distributed, two-layer, and reconfiguration after a fault."""
