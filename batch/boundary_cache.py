"""The monitor's simulated boundaries on disk. A cache that is missing, unwritable or corrupt only costs time."""

import contextlib
from collections.abc import Callable

import msgspec

from bubblewatch.engine.detectors import calibration
from bubblewatch.engine.detectors.calibration import PRESIMULATED, Boundaries, Target
from bubblewatch.engine.numerics.kernel_cache import source_digest
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.atomic_files import replace_file
from bubblewatch.schemas.cache import cache_folder


def load_or_simulate(settings: Settings, on_simulation: Callable[[], None]) -> dict[str, Boundaries]:
    """The boundaries of every profile, by the key of its calibration target."""
    targets = {profile.target for profile in settings.profiles}
    return {target.key: PRESIMULATED.get(target) or _cached(target, on_simulation) for target in targets}


def _cached(target: Target, on_simulation: Callable[[], None]) -> Boundaries:
    # The source's digest is the format's version: other kernels may mean other boundaries.
    version = source_digest(calibration.__name__).hex()[:12]
    path = cache_folder() / "boundaries" / f"{version}-{target.key}.json"
    with contextlib.suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=Boundaries)
    on_simulation()
    boundaries = calibration.calibrate(target)
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, msgspec.json.encode(boundaries))
    return boundaries
