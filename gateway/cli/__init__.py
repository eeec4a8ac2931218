"""The `lempc` command: `commands` has one file for each, and the rest is what they share.

A command imports what it needs when it runs, so that `--help` loads no numerical library.
"""
