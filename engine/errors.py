"""The error for input that cannot be used."""


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the option that settles it."""
