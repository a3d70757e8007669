"""Two questions for the cross-section: do symbols move together beyond the market, and do alerts foretell?"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from bubblewatch.batch.gct import GctRegression, gct_regression
from bubblewatch.batch.nightly.cross_section.market import FEWEST_FOR_AN_AVERAGE, CrossSection
from bubblewatch.batch.nightly.parts import NoInputError
from bubblewatch.batch.panel import Coefficient, PanelDiagnostics, panel_diagnostics
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_datetime

STATES = ("bubble", "crash")
FEWEST_PERIODS = 30
_LEVEL = 0.05


@dataclass(frozen=True)
class Dependence:
    bar: str
    market: str
    first: datetime
    last: datetime
    diagnostics: PanelDiagnostics
    notes: list[str]


@dataclass(frozen=True)
class Foresight:
    """`effects` are on the next bar's alpha, or without a market on its mean return; `flagged` counts bars."""

    bar: str
    market: str | None
    first: datetime
    last: datetime
    flagged: dict[str, int]
    effects: dict[str, Coefficient]
    answer: str
    regression: GctRegression
    notes: list[str]


def residual_dependence(section: CrossSection, periods: int) -> Dependence:
    """The tests of Homm (2012, chapter 4) on the residuals of each symbol's regression on the market."""
    if section.market is None or section.market_name is None:
        raise NoInputError(
            f"a market model needs --market, --market-file or {FEWEST_FOR_AN_AVERAGE} symbols to average"
        )
    if len(section.periods) < FEWEST_PERIODS:
        raise NoInputError(
            f"it needs {FEWEST_PERIODS} periods in common, and there are {len(section.periods)}"
        )
    kept = np.zeros(section.returns.shape, np.bool_)
    kept[-periods:] = True
    table = section.long(kept, market=section.market[:, np.newaxis])
    try:
        found = panel_diagnostics(table, y="return", x="market", entity="symbol", time="period", balance=True)
    except InputError as error:
        raise NoInputError(str(error)) from None
    return Dependence(section.bar, section.market_name, *_span(section, table), found, section.notes)


def foresight(section: CrossSection) -> Foresight:
    """Hoechle and Zimmermann's (2007) regression of a bar's return on the alert state before it began."""
    table = section.long(section.monitored, bubble=section.bubble, crash=section.crash)
    states = [state for state in STATES if table.loc[table[state], "period"].nunique() >= FEWEST_PERIODS]
    if not states:
        raise NoInputError(f"episodes were open in fewer than {FEWEST_PERIODS} periods")
    flagged = {state: int(table[state].sum()) for state in states}
    # A state too rare for a coefficient of its own must not pass for a quiet one.
    table = table[~table[[state for state in STATES if state not in states]].any(axis=1)]
    factors = pd.DataFrame(
        {} if section.market is None else {"market": section.market},
        index=np.arange(len(section.periods)) + 1,
    )
    try:
        fit = gct_regression(
            table.astype(dict.fromkeys(STATES, float)),
            factors,
            y="return",
            z=states,
            entity="symbol",
            time="period",
            y_units="decimal",
            factor_units="decimal",
        )
    except InputError as error:
        raise NoInputError(str(error)) from None
    effects = {state: fit.driscoll_kraay[state] for state in states}
    span = _span(section, table)
    return Foresight(
        section.bar, section.market_name, *span, flagged, effects, _answer(effects), fit, section.notes
    )


def _span(section: CrossSection, table: pd.DataFrame) -> tuple[datetime, datetime]:
    first, last = section.periods[[table["period"].min() - 1, table["period"].max() - 1]].tolist()
    return to_datetime(first), to_datetime(last)


def _answer(effects: dict[str, Coefficient]) -> str:
    """Each state gets its share of the level (Bonferroni), since either may say yes."""
    telling = [
        f"After a bar in a {state} episode, the next returned {1e4 * abs(effect.estimate):.3g} basis points "
        f"{'more' if effect.estimate > 0 else 'less'} than after a quiet one (p = {effect.pvalue:.2g})."
        for state, effect in effects.items()
        if effect.pvalue is not None and effect.pvalue < _LEVEL / len(effects)
    ]
    return " ".join(telling) or "No evidence, at the 5% level, that alerts foretell the next bar's return."
