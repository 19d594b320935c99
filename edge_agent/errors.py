"""Errors that are the user's to fix. The commands print them and exit with status 2."""


class InputError(ValueError):
    """A file, flag or setting cannot be used. The message names the cause."""


class FormatError(InputError):
    """A bundle or saved state is damaged, or is of a kind that this release cannot read."""
