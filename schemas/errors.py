"""The error for settings that cannot be used."""


class SettingsError(ValueError):
    """A setting is unknown, malformed or out of range. The message names it."""
