"""The report's verdicts: a row for each symbol, its own page, the stories, and the tests of the latest bars."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from bubblewatch.batch.bubbles.statistics import TITLES
from bubblewatch.batch.nightly.report.charts import verdict_figure
from bubblewatch.batch.nightly.report.wording import Blocks, first_rows, probability
from bubblewatch.batch.nightly.run import Night
from bubblewatch.batch.nightly.verdicts.evidence import GRADES
from bubblewatch.batch.nightly.verdicts.judging import SymbolResults
from bubblewatch.batch.presentation import Chart, Section
from bubblewatch.batch.replay.stories import COLUMNS, ChartedStory, Part, by_symbol
from bubblewatch.batch.replay.wording import MOST_SYMBOLS, when
from bubblewatch.schemas.nightly import Dates, Root
from bubblewatch.schemas.sections.nightly import NightlySettings

_OTHER_TESTS = ("sup_adf", "sup_df", "sup_dfc", "sup_bt", "sup_b", "sup_k")
_MOST_STORIES = 200
_MOST_EPISODES = 30  # of a symbol


class Pages:
    """The night by symbol, ranked by each one's first story."""

    def __init__(self, night: Night) -> None:
        self._night, self._tracks, self._missed = night, defaultdict(list), defaultdict(list)
        for track in night.tracks.result or []:
            self._tracks[track.symbol].append(track)
        for stretch in (each for each in night.stretches.result or [] if each.monitor == "missed"):
            self._missed[stretch.symbol].append(stretch)
        episodes, symbols = night.episodes.result, night.symbols.result
        self._episodes = {each.episode: each for each in episodes.verdicts} if episodes else {}
        self._latest = {(each.symbol, each.bar): each for each in symbols.verdicts} if symbols else {}
        self._stories = by_symbol(night.stories, self._tracks)

    def overview(self) -> list[Section]:
        lights = {(each.name, each.bar): each.traffic_light for each in self._night.backtests.result or []}
        rows = []
        for symbol, stories in self._stories.items():
            now = next((story for story in stories if story.is_open), None)
            told = [now.kinds, now.size, now.move, self._evidence(now)] if now else [None] * 4
            confirmed = sum(self._evidence(story) in ("strong", "moderate") for story in stories)
            for bar in (track.bar for track in self._tracks[symbol]):
                latest = self._latest.get((symbol, bar))
                tested = [latest.verdict.replace("_", " "), latest.pvalue] if latest else [None, None]
                rows.append([symbol, bar, *told, len(stories), confirmed, *tested, lights.get((symbol, bar))])
        columns = [
            "Symbol",
            "Bar",
            "Open now",
            "Size",
            "Move",
            "Evidence",
            "Stories",
            "Confirmed",
            "Latest bars",
        ]
        table = first_rows([*columns, "GSADF p", "Value at risk"], rows, 10 * MOST_SYMBOLS, "symbols")
        return [Section("Symbols", [table])] if rows else []

    def sections(self) -> Iterator[Section]:
        for symbol, stories in list(self._stories.items())[:MOST_SYMBOLS]:
            blocks: Blocks = []
            for track in self._tracks[symbol]:
                figure = partial(verdict_figure, track, stories, self._episodes, self._missed[symbol])
                caption = f"Adjusted prices, {track.bar} bars. Confirmed stories are shaded darker."
                blocks.append(Chart(figure, f"{caption} Hover over an alert for the reason of its verdict."))
                if latest := self._latest.get((symbol, track.bar)):
                    doubling = f" It doubled every {text} bars." if (text := _doubling(latest.root)) else ""
                    blocks.append(
                        f"The latest bars: {latest.reason}{doubling} {_dates(latest.dates, track.bar)}"
                    )
            parts = [part for story in stories for part in story.parts if part.episode.id in self._episodes]
            columns = [
                "Kind",
                "Bar",
                "Alert",
                "Move",
                "Evidence",
                "p",
                "Refined start",
                "Peak",
                "Doubling, bars",
            ]
            rows = list(map(self._episode_cells, parts))
            table = first_rows([*columns, "Sign-based p", "Dates"], rows, _MOST_EPISODES, "episodes")
            yield Section(symbol, [*blocks, table] if rows else blocks, key=symbol)

    def story_blocks(self) -> Blocks:
        if not self._night.stories:
            return ["The monitor opened no episode."]
        rows = []
        for story in self._night.stories:
            judged = story.told.evidence(self._episodes)
            assert judged is not None  # every episode has a verdict
            verdict = judged.verdict.replace("_", " ")
            rows.append([*story.cells(), verdict, judged.evidence, probability(judged.pvalue)])
        columns = [name.capitalize() for name in (*COLUMNS, "verdict", "evidence")]
        return [
            "Open stories first, and then by size. The episode that moved furthest speaks for each, and p is the "
            "share of chance episodes that are as large and as explosive. Those come from the symbol's own "
            "returns with random signs, and are chosen and cut at their peaks as the real one was.",
            f"Evidence is strong up to p = {GRADES['strong']:g}, moderate up to {GRADES['moderate']:g} and weak "
            f"up to {GRADES['weak']:g}. Strong or moderate evidence confirms. Not confirmed does not mean false: "
            "the move took place, and this much volatility could explain it.",
            first_rows([*columns, "p"], rows, _MOST_STORIES, "stories"),
        ]

    def _evidence(self, story: ChartedStory) -> str | None:
        judged = story.told.evidence(self._episodes)
        return judged.evidence if judged else None

    def _episode_cells(self, part: Part) -> list[object]:
        judged, bar = self._episodes[part.episode.id], part.series.bar
        return [
            judged.kind,
            bar,
            when(judged.opened_at, bar),
            part.move,
            judged.evidence or ("too old" if judged.verdict == "too_old" else "not tested"),
            probability(judged.pvalue),
            when(judged.refined_start, bar),
            when(judged.last, bar),
            _doubling(judged.root),
            probability(judged.sign_pvalue),
            _dates(judged.dates, bar),
        ]


def _doubling(root: Root | None) -> str | None:
    if root is None or root.doubling_bars is None:
        return None
    times = (root.doubling_bars, root.doubling_lower, root.doubling_upper)
    return "{} ({} to {})".format(*("∞" if each is None else f"{each:,.{int(each < 10)}f}" for each in times))


def _dates(dates: Dates | None, bar: str) -> str:
    named = ((name, getattr(dates, name, None)) for name in Dates.__struct_fields__)
    return ", ".join(f"{name} {when(moment, bar)}" for name, moment in named if moment).capitalize()


def symbol_blocks(settings: NightlySettings, results: SymbolResults) -> Blocks:
    pvalues = {(each.symbol, each.bar, each.test): each.pvalue for each in results.scores}
    tested = sorted(
        (each for each in results.verdicts if each.pvalue), key=lambda e: (e.pvalue, -(e.statistic or 0))
    )
    rows = [
        [
            each.symbol,
            each.bar,
            each.verdict.replace("_", " "),
            each.statistic,
            *map(probability, (each.pvalue, each.qvalue, each.sign_pvalue, each.demeaned_sign_pvalue)),
            *(probability(pvalues[each.symbol, each.bar, name]) for name in _OTHER_TESTS),
        ]
        for each in tested
    ]
    columns = ["Symbol", "Bar", "Verdict", "GSADF", "p", "q", "Sign-based p", "Demeaned p"]
    untested = [[each.symbol, each.bar, each.reason] for each in results.verdicts if each.pvalue is None]
    return [
        f"The latest {settings.window_bars:,} bars of each series, strongest evidence first, with p-values from "
        f"{settings.draws:,} draws or more. GSADF decides, at a false-discovery rate of "
        f"{100 * settings.false_discovery_rate:g}%; the other p-values are not adjusted. A steady drift is "
        "enough to make the sign-based test reject, which its demeaned form allows for.",
        *(
            [first_rows([*columns, *(f"{TITLES[n]} p" for n in _OTHER_TESTS)], rows, 100, "symbols")]
            if rows
            else []
        ),
        *([first_rows(["Symbol", "Bar", "Reason"], untested, 10, "symbols")] if untested else []),
    ]
