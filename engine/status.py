"""A read-only view of one track."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from bubblewatch.engine.alerts import alert_id, describe_readings, episode_kind, run_up
from bubblewatch.engine.detectors.readings import boundary
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import Floats, Row, Rows
from bubblewatch.engine.records import Reading, Risk
from bubblewatch.engine.risk.aumann_serrano import describe_risk
from bubblewatch.engine.risk.limits import LIMITS
from bubblewatch.engine.settings import Profile
from bubblewatch.engine.stories import Episode, Story, story_of


@dataclass(frozen=True)
class Status:
    """A symbol at its last closed bar. `state` is `training`, `quiet`, `bubble` or `crash`.

    The first bar is y₀ and `training_bars` more train; the detectors read from the next one on. `state` and
    `episode` tell of bubbles and crashes alone. `move` is the open run-up or sell-off, which needs no training.
    """

    symbol: str
    bar: str
    bars: int
    training_bars: int
    state: str
    ts: datetime | None
    last_price: float | None
    detectors: tuple[Reading, ...]
    episode: Episode | None
    risk: Risk
    breached_limits: tuple[str, ...]
    desk: str
    move: Episode | None = None

    @property
    def episodes(self) -> tuple[Episode, ...]:
        return tuple(episode for episode in (self.move, self.episode) if episode)

    @property
    def story(self) -> Story | None:
        """Of this bar width alone."""
        return story_of(self.episodes)


def open_runs(track: Row, profile: Profile) -> tuple[tuple[str, float], ...]:
    """The kind and `run_up` of each open episode, whether or not it has been announced."""
    return tuple(
        (episode_kind(int(row["direction"]), large), run_up(float(row["gained"]), profile))
        for large, row in ((True, track["move"]), (False, track["episode"]))
        if row["direction"]
    )


def _describe_episode(track: Row, large: bool, symbol: str, bar: str, profile: Profile) -> Episode | None:
    row = track["move" if large else "episode"]
    if not (row["direction"] and row["announced"]):
        return None
    kind = episode_kind(int(row["direction"]), large)
    return Episode(
        id=alert_id(symbol, bar, kind, int(row["opened_at"])),
        kind=kind,
        severity="critical" if row["critical"] else "warning",
        started_at=to_datetime(int(row["started_at"])),
        opened_at=to_datetime(int(row["opened_at"])),
        run_up=run_up(float(row["gained"]), profile),
        peak_at=to_datetime(int(row["peak_at"])),
        peak_price=float(row["peak_price"]),
        bar=bar,
        symbol=symbol,
        levels=profile.levels,
        ts=to_datetime(int(track["ts"])),
        price=float(track["close"]),
    )


def open_episodes(track: Row, symbol: str, bar: str, profile: Profile) -> list[Episode]:
    """Those of the track that have been announced."""
    found = (_describe_episode(track, large, symbol, bar, profile) for large in (True, False))
    return [episode for episode in found if episode]


def describe_track(track: Row, symbol: str, bar: str, profile: Profile, rules: Row) -> Status:
    bars, episode = int(track["bars"]), _describe_episode(track, False, symbol, bar, profile)
    return Status(
        symbol=symbol,
        bar=bar,
        bars=bars,
        training_bars=profile.training_bars,
        state=episode.kind if episode else "training" if bars <= profile.training_bars else "quiet",
        ts=to_datetime(int(track["ts"])) if bars else None,
        last_price=float(track["close"]) if bars else None,
        detectors=describe_readings(track["readings"], rules["alert"]),
        episode=episode,
        risk=describe_risk(track["risk"], profile.ruin_probability),
        breached_limits=tuple(name for bit, name in enumerate(LIMITS) if track["breached"] >> bit & 1),
        desk=profile.desk,
        move=_describe_episode(track, True, symbol, bar, profile),
    )


def proximity(tracks: Rows, boundaries: Floats) -> Floats:
    """Each track's highest statistic over its boundary (1 is on it), or NaN. `boundaries` are its rules'."""
    readings = tracks["readings"]
    with np.errstate(invalid="ignore", divide="ignore"):
        bounds = boundary(readings, boundaries)
        ratios = np.where(
            (readings["direction"] != 0) & (bounds >= 0), readings["statistic"] / bounds, np.nan
        )
    return np.asarray(np.fmax.reduce(ratios, axis=-1))
