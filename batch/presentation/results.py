"""Results by name, and the functions of one series that give them for a frame of many."""

import functools
import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, cast, overload

import pandas as pd

from bubblewatch.batch.presentation.blocks import Section, Table
from bubblewatch.batch.presentation.result import Result, brief
from bubblewatch.batch.presentation.summary import Summary
from bubblewatch.engine.errors import InputError

Member = TypeVar("Member", bound=Result)
Options = ParamSpec("Options")
_MOST_SHOWN = 10


class Results(Result, dict[Any, Member], Generic[Member]):
    """A dict of results that shows itself as one table.

    An attribute of the members, such as `pvalue`, comes as a Series, and a method, such as `infer`, is called
    on each.

    Args:
        members: The results, by name.
        failures: The reason for each name that was left out.
        label: What a member is called in the table.
    """

    def __init__(
        self,
        members: Mapping[Any, Member],
        failures: Mapping[Any, str] | None = None,
        *,
        label: str = "series",
    ) -> None:
        super().__init__(members)
        self.failures, self._label = dict(failures or {}), label

    def __missing__(self, name: Hashable) -> Member:
        raise KeyError(f"{name}: {self.failures[name]}" if name in self.failures else name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not self:
            raise AttributeError(name)
        values = {key: getattr(member, name) for key, member in self.items()}
        if all(map(callable, values.values())):
            return lambda *args, **kwargs: self._gather(
                name, {key: method(*args, **kwargs) for key, method in values.items()}
            )
        return self._gather(name, values)

    def _gather(self, name: str, values: dict[Any, Any]) -> Any:
        if all(isinstance(value, Result) for value in values.values()):
            return Results(values, self.failures, label=self._label)
        if all(isinstance(value, pd.Series) for value in values.values()):
            return pd.concat(values, axis=1, sort=True)
        return pd.Series(values, name=name)

    def to_frame(self) -> pd.DataFrame:
        """The members' rows under their names. A failure's row has only its `reason`."""
        frames = {name: member.to_frame() for name, member in self.items()}
        inner = [name for name in next(iter(frames.values())).index.names if name]
        failed = pd.DataFrame(dict.fromkeys(inner), index=[0])
        rows = {name: frame.reset_index(drop=not inner) for name, frame in frames.items()}
        rows |= {name: failed.assign(reason=why) for name, why in self.failures.items()}
        whole = pd.concat(rows.values(), ignore_index=True).infer_objects()
        # A name may be a tuple, as those of yfinance's columns are.
        whole.insert(0, self._label, [name for name, frame in rows.items() for _ in range(len(frame))])
        return whole.set_index([self._label, *inner])

    def summary(self) -> Summary:
        summaries = {str(name): member.summary() for name, member in self.items()}
        overview = Section("", [Table.of(self.to_frame().dropna(axis=1, how="all"))])
        details = [
            Section(f"{name}: {section.heading or summary.title}", section.blocks, key=name)
            for name, summary in summaries.items()
            for section in summary.sections
        ]
        titles = {summary.title for summary in summaries.values()}
        return Summary(
            titles.pop() if len(titles) == 1 else f"Results by {self._label}", [overview, *details]
        )

    def plot(self, which: Any = 0) -> Any:
        """The chart of the member that `which` names, or else of that number."""
        return self[which].plot() if which in self or which in self.failures else super().plot(which)

    def __repr__(self) -> str:
        lines = []
        for name, member in list(self.items())[:_MOST_SHOWN]:
            lines.append(f"{name!r}: {brief(member) if isinstance(member, Results) else repr(member)}")
        lines += [f"… and {len(self) - _MOST_SHOWN:,} more"] * (len(self) > _MOST_SHOWN)
        lines += [f"failures: {brief(list(self.failures))}"] * bool(self.failures)
        return "{" + ",\n ".join(lines) + "}"


class OfEachColumn(Protocol[Options, Member]):
    @overload
    def __call__(
        self, y: pd.DataFrame, /, *args: Options.args, **kwargs: Options.kwargs
    ) -> Results[Member]: ...
    @overload
    def __call__(self, y: object, /, *args: Options.args, **kwargs: Options.kwargs) -> Member: ...


def each_column(function: Callable[Concatenate[Any, Options], Member]) -> OfEachColumn[Options, Member]:
    """Let a function of one series take a DataFrame of several, and give `Results` by column.

    Each column goes without its missing values, since series differ in their lives and holidays. One that
    is refused does not sink the others.
    """
    first = next(iter(inspect.signature(function).parameters))

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        if not args and first not in kwargs:
            return function(**kwargs)  # type: ignore[call-arg]
        data, *rest = args or [kwargs.pop(first)]
        if not isinstance(data, pd.DataFrame):
            return function(data, *rest, **kwargs)
        if (data := _dates_as_index(data)).shape[1] == 1:
            return function(data.iloc[:, 0], *rest, **kwargs)
        if data.columns.has_duplicates:
            raise InputError(f"more than one column is called {data.columns[data.columns.duplicated()][0]!r}")
        members, failures = {}, {}
        for name, column in data.items():
            try:
                members[name] = function(column.dropna(), *rest, **kwargs)
            except InputError as error:
                failures[name] = str(error)
        if not members:
            raise InputError(
                next((f"{name}: {why}" for name, why in failures.items()), "there are no columns")
            )
        return Results(members, failures)

    return cast(OfEachColumn[Options, Member], run)


def _dates_as_index(frame: pd.DataFrame) -> pd.DataFrame:
    dates = [name for name, kind in frame.dtypes.items() if kind.kind == "M"]
    if len(dates) != 1 or frame.index.dtype.kind != "i":
        return frame
    if frame[dates[0]].duplicated().any():
        raise InputError(f"the dates in {dates[0]!r} repeat: pivot a long table to one column a series")
    return frame.set_index(dates[0])
