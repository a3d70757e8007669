import io

import pytest

from bubblewatch.batch.reading import ReadOptions, read_series, read_table, read_ticks


def _from_text(reader, *keywords):
    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        passed = {name: options.pop(name) for name in keywords if name in options}
        return reader(io.BytesIO(data), ReadOptions(**options), **passed)

    return read


@pytest.fixture(scope="session")
def series():
    return _from_text(read_series, "returns")


@pytest.fixture(scope="session")
def table():
    return _from_text(read_table, "text_columns")


@pytest.fixture(scope="session")
def ticks():
    return _from_text(read_ticks)


@pytest.fixture(scope="session")
def values(series):
    """Each series as a list."""
    return lambda content, **options: {k: v.tolist() for k, v in series(content, **options).series.items()}


@pytest.fixture(scope="session")
def points(series):
    """The only series, as a mapping from its UTC times to its values."""

    def read(content, **options):
        (only,) = series(content, **options).series.values()
        return {when.isoformat()[:-6].removesuffix("T00:00:00"): value for when, value in only.items()}

    return read
