"""`[serve]`: the desk page and the API."""

from bubblewatch.schemas.sections import Port, Section


class ServeSettings(Section, frozen=True):
    host: str = "127.0.0.1"
    port: Port = 8080
    token: str | None = None
    token_file: str | None = None
    read_only: bool = False
    accept_ticks: bool = False
    nightly_folder: str | None = None
