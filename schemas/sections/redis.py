"""`[redis]`: where state is kept."""

from bubblewatch.schemas.sections import Name, Seconds, Section


class RedisSettings(Section, frozen=True):
    url: str = "redis://127.0.0.1:6379"
    cluster: bool = False
    prefix: Name = "bubblewatch"
    timeout_seconds: Seconds = 5.0
    username: str | None = None
    password: str | None = None
    password_file: str | None = None
    sentinel_username: str | None = None
    sentinel_password: str | None = None
    sentinel_password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
