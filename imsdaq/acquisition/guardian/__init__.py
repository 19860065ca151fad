"""A dead man's switch for the high voltage, so that switching off needs nothing from the runner.

The guardian (`process`) owns the supply's port and works it by the rules in `keeper`. The runner reaches it through
`remote`, and watches it in turn. The `standby` takes over if both die together.
"""
