"""The `lempc` command: one file a command, and the only place where parts are wired together.

A command imports what it needs when it runs, so that `--help` loads no numerical library.
"""
