"""The one exception that olfnet raises for a mistake its user can mend."""


class InputError(ValueError):
    """A setting, tensor, file or folder cannot be used; the one-line message says why."""
