"""`bubblewatch test`: the ex-post bubble tests on a file of prices."""

from dataclasses import replace
from typing import Annotated, cast

import typer

from bubblewatch.batch.bubbles.lag_order import Lags
from bubblewatch.batch.bubbles.nulls import Method
from bubblewatch.batch.bubbles.simulation import Simulation
from bubblewatch.batch.bubbles.specification import KNOWN_NAMES, TEST_NAMES, Specification
from bubblewatch.batch.bubbles.statistics import TRIM
from bubblewatch.batch.bubbles.study import Preparation, StudyPlan, document, run_study, summarise
from bubblewatch.batch.bubbles.study.companions import price_index, read_companion
from bubblewatch.batch.reading import ReadOptions, read_series
from bubblewatch.cli.output import JsonOption, ReportOption, emit, progress_bar, warn
from bubblewatch.cli.reading import FileArgument, noted, reader_flags


@reader_flags
def command(
    file: FileArgument,
    reading: ReadOptions,
    deflate_reading: ReadOptions,
    dividends_reading: ReadOptions,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first date, such as 1973-02.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last date. A year, month or day counts whole.")
    ] = None,
    levels: Annotated[bool, typer.Option("--levels", help="Test the values, not their logarithms.")] = False,
    resample: Annotated[
        str | None,
        typer.Option(metavar="PERIOD", help="Keep the last value: daily, weekly, monthly or quarterly."),
    ] = None,
    deflate: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Divide by this price index. --deflate-column alone takes it from the prices' file.",
        ),
    ] = None,
    dividends: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Test these dividends too. --dividends-column alone takes them from the prices' file.",
        ),
    ] = None,
    to_peak: Annotated[
        bool, typer.Option("--to-peak", help="End at the highest price. This biases towards a bubble.")
    ] = False,
    detrend: Annotated[bool, typer.Option("--detrend", help="Take out a linear trend first.")] = False,
    tests: Annotated[
        list[str] | None,
        typer.Option(
            "--test", metavar="NAME", help=f"Run only this of {', '.join(KNOWN_NAMES)}. Repeatable."
        ),
    ] = None,
    lags: Annotated[
        str,
        typer.Option(
            metavar="L", help="For supADF and GSADF: a number, aic, bic, or gts (general to specific)."
        ),
    ] = "0",
    max_lags: Annotated[int | None, typer.Option(help="The most lags that aic, bic and gts try.")] = None,
    min_window: Annotated[
        int | None, typer.Option(help="Rows in the smallest window of supADF and GSADF.")
    ] = None,
    trim: Annotated[
        float, typer.Option(help="The share of the sample too near its ends for a break.")
    ] = TRIM,
    min_duration: Annotated[
        int | None, typer.Option(help="Observations in the shortest episode.  [default: ln T]")
    ] = None,
    panel: Annotated[bool, typer.Option("--panel", help="Also test all series together.")] = False,
    method: Annotated[
        str | None,
        typer.Option(
            help="monte-carlo; wild, for shifting volatility; sieve, for drift and autocorrelation.  "
            "[default: monte-carlo, but wild for a series that is often flat]"
        ),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="Simulated series.  [default: 1999, fewer for a long series]")
    ] = None,
    alpha: Annotated[float, typer.Option(help="The significance level.")] = 0.05,
    seed: Annotated[int, typer.Option(help="Seed of the simulations.")] = 0,
    threads: Annotated[
        int | None, typer.Option(help="Results do not depend on it.  [default: all cores]")
    ] = None,
    cache: Annotated[bool, typer.Option(help="Keep simulated critical values on disk.")] = True,
    paths: Annotated[bool, typer.Option("--paths", help="Add each path and boundary to the JSON.")] = False,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Test past prices for bubbles, and date them."""
    plan = StudyPlan(
        specification=Specification(_lags(lags), max_lags, min_window, trim),
        simulation=Simulation(
            method=cast(Method, method or "monte-carlo"),
            draws=draws,
            seed=seed,
            alpha=alpha,
            threads=threads,
            cache=cache,
        ),
        names=tests or TEST_NAMES,
        detrend=detrend,
        min_duration=min_duration,
        panel=panel,
        signs=not tests,
        wild_when_flat=method is None,
    )
    prices = noted(read_series(file, reading))
    deflator = read_companion(deflate, deflate_reading, file, reading)
    preparation = Preparation(
        start=start,
        end=end,
        resample=resample,
        price_index=price_index(noted(deflator)) if deflator else None,
        to_peak=to_peak,
        levels=levels,
        timezone=reading.timezone or "UTC",
    )
    paid = read_companion(dividends, dividends_reading, file, reading)
    paid = noted(paid) if paid else None
    with progress_bar("Simulating the null") as progress:
        study = run_study(prices, replace(plan, preparation=preparation), paid, progress)
    for symbol, reason in study.failures.items():
        warn(f"Not tested: {symbol}: {reason}")
    read = [note for source in (prices, deflator, paid) if source for note in source.notes]
    emit(summarise(study), document(study, paths=paths), as_json=as_json, report=report, file_notes=read)


def _lags(text: str) -> Lags:
    """`Specification` refuses what is neither a number nor a rule."""
    return int(text) if text.isdecimal() and len(text) < 9 else cast(Lags, text.lower())
