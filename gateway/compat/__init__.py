"""Released module paths and names, which go on working with a `DeprecationWarning`."""
