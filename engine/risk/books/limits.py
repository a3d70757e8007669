"""A book's limits: whether each is breached, and the sentence that says so wherever it is shown."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from bubblewatch.engine.risk.books.wording import amount_text, named
from bubblewatch.engine.risk.tail_risk import tail_multiples

Fields = dict[str, Any]
_ALWAYS_SHARES = ("episode_share", "position_share")
_LOSSES_SO_FAR = ("day_loss", "drawdown")  # as shares, these are of what there was before the loss
_WHOLES = {"episode_share": "", "drawdown": " from the peak of today's holdings"}


class Bound(Protocol):
    """An amount of money, or a share of the net asset value."""

    @property
    def amount(self) -> float: ...
    @property
    def is_share(self) -> bool: ...


class Reading(NamedTuple):
    """A book's figures, with the symbols that each kind of figure leaves out."""

    figures: Fields
    largest_position: tuple[str, float] | None  # its symbol and size
    unvalued: Sequence[str]
    without_day: Sequence[str]
    unmeasured: Sequence[str]
    without_allowance: Sequence[str]


@dataclass(frozen=True)
class LimitRules:
    """`breached` names the limits that were breached before."""

    bounds: Mapping[str, Bound]
    breached: Collection[str]
    hysteresis: float


def share_of_nav(name: str, amount: float | None, nav: float | None) -> float | None:
    """None without a net asset value above zero."""
    if amount is None or nav is None:
        return None
    whole = nav + amount * (name in _LOSSES_SO_FAR) - amount * (name == "day_pnl")
    return amount / whole if whole > 0 else None


def judge_limits(reading: Reading, other: Reading | None, rules: LimitRules) -> list[Fields]:
    """The fields of each `schemas.books.Limit`, on the worse of the two readings of a suspected split."""
    judged = []
    for name, bound in rules.bounds.items():
        figure, worse = _figure(name, bound, reading), reading
        if (
            other
            and figure is not None
            and (found := _figure(name, bound, other)) is not None
            and found > figure
        ):
            figure, worse = found, other
        left_out, before = _left_out(name, worse), name in rules.breached
        clears_at = bound.amount * (1.0 - rules.hysteresis)
        # A position that drops out of the figures must not clear a breach.
        if figure is None:
            state = "unknown"
        elif figure > bound.amount:
            state = "over"
        else:
            state = "held_open" if before and (figure > clears_at or left_out) else "within"
        limit = {
            "name": name,
            "limit": bound.amount,
            "figure": figure,
            "breached": before if state == "unknown" else state != "within",
            "is_share": bound.is_share,
            "state": state,
            "clears_at": clears_at,
            "left_out": len(left_out),
            "symbol": worse.largest_position[0]
            if name == "position_share" and worse.largest_position
            else None,
        }
        text = _sentence(limit, worse, left_out)
        judged.append(limit | {"text": text + ", if the suspected split is one" * (worse is other)})
    return judged


def _amount(name: str, reading: Reading) -> float | None:
    """The two limits on the next bar's loss count the allowance too."""
    book = reading.figures
    if name == "position_share":
        return reading.largest_position[1] if reading.largest_position else None if reading.unvalued else 0.0
    if name == "reversal_loss":  # a gain if sell-offs reverse is no cover for a loss if run-ups do
        return float(max(book[f"{side}reversal_loss"] for side in ("", "runup_", "selloff_")))
    figure: float | None = book.get("day_pnl" if name == "day_loss" else name)
    if name in ("value_at_risk", "expected_shortfall") and book["allowance"]:
        quantile, shortfall = tail_multiples(book["var_level"])
        return float(
            (figure or 0.0) + book["allowance"] * (1.0 if name == "value_at_risk" else shortfall / quantile)
        )
    if figure is None:
        return None
    return abs(figure) if name == "net_exposure" else max(0.0, -figure) if name == "day_loss" else figure


def _figure(name: str, bound: Bound, reading: Reading) -> float | None:
    amount = _amount(name, reading)
    if not bound.is_share or name == "episode_share":
        return amount
    return share_of_nav(name, amount, reading.figures["nav"])


def _left_out(name: str, reading: Reading) -> Sequence[str]:
    if name in ("value_at_risk", "expected_shortfall"):
        return reading.without_allowance
    return {"drawdown": reading.unmeasured, "day_loss": reading.without_day}.get(name, reading.unvalued)


def _sentence(limit: Fields, reading: Reading, left_out: Sequence[str]) -> str:
    name, book = limit["name"], reading.figures
    title = name.replace("_", " ")

    def text(amount: float) -> str:
        return amount_text(amount, book["currency"], limit["is_share"])

    whole = _WHOLES.get(name, " of net asset value")
    bound = text(limit["limit"]) + whole * limit["is_share"]
    if limit["state"] == "unknown":
        still = ", so its breach stays open" * limit["breached"]
        return f"the limit of {bound} on {title} cannot be checked{still}: {_why_unknown(name, reading)}"
    is_close = limit["state"] == "over" and text(limit["figure"]) == text(limit["limit"])
    subject = f"{title} of {'just over ' * is_close}{text(limit['figure'])}"
    if name == "position_share" and reading.largest_position:
        subject += f" in {reading.largest_position[0]}"
    without = f", without counting {named(left_out)}" if left_out else ""
    if limit["state"] != "held_open":
        return f"{subject} {'breaches' if limit['breached'] else 'is within'} its limit of {bound}{without}"
    waits = [f"it is down to {text(limit['clears_at'])}"] * (limit["figure"] > limit["clears_at"])
    waits += [f"it counts {named(left_out)} again"] * bool(left_out)
    return f"{subject} is back within its limit of {bound}, but the breach stays open until {' and '.join(waits)}"


def _why_unknown(name: str, reading: Reading) -> str:
    if reading.figures["value"] is None:
        return "no position has a value"
    if _amount(name, reading) is not None:
        return "the net asset value is not above zero; is the book's cash among its positions?"
    return "no earlier day's close is known" if name == "day_loss" else "no position can be measured"
