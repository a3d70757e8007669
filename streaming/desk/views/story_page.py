"""One story in full, and the case work on it."""

from bubblewatch.engine import stories as engine
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import CaseRequest, Milestone, NoteRequest, NotFoundError, StoryDetail
from bubblewatch.streaming.desk.views import lists, stories
from bubblewatch.streaming.desk.views.alerts import alert_page, story_around
from bubblewatch.streaming.desk.views.books import holdings_of
from bubblewatch.streaming.desk.views.decisions import deciding
from bubblewatch.streaming.notify.cases import Case
from bubblewatch.streaming.state.audit import Decision

_MOST_ALERTS = 1000
_MOST_LEGS = 20


def find_story(mirror: Mirror, symbol: str, name: str) -> engine.Story:
    """By the id of any of its alerts, or of one such as a shock that came during it."""
    with mirror.told() as index:
        own = index.of_symbol(symbol)
    by_episode = {episode.id: story for story in own for episode in story.episodes}
    if name in by_episode:
        return by_episode[name]
    alerts = lists.alerts_of(mirror, Selection(symbol=symbol))
    if alert := next((it for it in alerts if it.id == name), None):
        if story := by_episode.get(alert.episode or "") or story_around(own, alert):
            return story
        raise NotFoundError(f"that alert of {symbol} is part of no story")
    raise NotFoundError(f"{symbol} has no story {name}")


def story_detail(mirror: Mirror, symbol: str, name: str) -> StoryDetail:
    story = find_story(mirror, symbol, name)
    episodes = {it.id for it in story.episodes}
    span = Selection(symbol=symbol, since=min(story.started_at, story.opened_at), until=story.ended_at)
    alerts = [
        it
        for it in lists.alerts_of(mirror, span)
        if it.episode in episodes or (it.episode is None and it.ts > story.started_at)
    ]
    with mirror.told() as index:
        legs = [it for it in index.of_symbol(symbol) if it.id != story.id and it.is_leg_with(story)]
    return StoryDetail(
        story=stories.described(mirror, [story])[0],
        milestones=_milestones(story, next((it for it in alerts if it.id == story.id), None)),
        alerts=alert_page(mirror, alerts[::-1], slice(0, _MOST_ALERTS)),
        thread=mirror.record.thread(symbol, episodes),
        symbol_notes=mirror.record.thread(symbol, {None}),
        legs=stories.described(mirror, legs[:_MOST_LEGS][::-1]),
        holdings=holdings_of(mirror.books, symbol),
    )


def _milestones(story: engine.Story, opening: Alert | None) -> list[Milestone]:
    latest = story.latest
    start = latest.start_price
    found = [Milestone("start", story.started_at, start, 0.0)]
    if opening:
        price = opening.price * story.last.adjustment
        found.append(
            Milestone("first_alert", opening.ts, price, price - start if latest.levels else price / start - 1)
        )
    found.append(Milestone("peak", story.peak_at, latest.peak_price, story.change))
    if latest.ts and latest.price is not None:
        found.append(
            Milestone("end" if story.ended_at else "last_close", latest.ts, latest.price, latest.run_up)
        )
    return found


def add_note(mirror: Mirror, request: NoteRequest) -> Decision:
    story = find_story(mirror, request.symbol, request.story).id if request.story else None
    with mirror.told() as index:
        is_known = bool(mirror.table.tracks_of(request.symbol) or index.of_symbol(request.symbol))
    if not is_known:
        raise NotFoundError(f"{request.symbol} is not a known symbol")
    with deciding(mirror) as store:
        return store.note(request.symbol, story, request.note, by=request.by)


def change_case(mirror: Mirror, request: CaseRequest) -> Case:
    """What is as it was asked to be already leaves no entry."""
    story = find_story(mirror, request.symbol, request.story)
    with deciding(mirror) as store:
        mirror.record.catch_up(store.client)
        case = stories.case_for(mirror, story)
        status = request.status or case.status
        outcome = (request.outcome or "").strip() or (case.outcome if status == "closed" else None)
        if (status == "closed") != bool(outcome):
            raise InputError(
                "outcome: a closed case needs one" if not outcome else "outcome: only a closed case has one"
            )
        owner = (
            None
            if request.owner is None or request.owner.strip() == (case.owner or "")
            else request.owner.strip()
        )
        new_status = None if (status, outcome) == (case.status, case.outcome) else status
        if owner is not None or new_status:
            store.change_case(
                request.symbol,
                story.id,
                owner=owner,
                status=new_status,
                outcome=new_status and outcome,
                note=request.note,
                by=request.by,
            )
        elif request.note.strip():
            store.note(request.symbol, story.id, request.note, by=request.by)
    return stories.case_for(mirror, story)
