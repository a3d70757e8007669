"""What the tests of one series say together, in plain words."""

from bubblewatch.batch.bubbles.study.analysis import SeriesStudy
from bubblewatch.batch.presentation import date_text

_MOVES = {"up": "rise", "down": "fall"}


def _is_weak(study: SeriesStudy) -> bool:
    """One or two rejections that would not survive Bonferroni's correction for having run several tests."""
    return len(study.rejecting) <= 2 and all(
        (each.pvalue or 0)
        > max(each.simulation.alpha / len(study.tests), 1 / ((each.simulation.draws or 0) + 1))
        for each in study.rejecting
    )


def headline(study: SeriesStudy) -> str:
    if all(each.rejects is None for each in study.tests.values()):
        return "no verdict"
    if not study.rejecting:
        return "no evidence of a bubble"
    directions = {each.test.direction for each in study.rejecting} | {
        each.direction for each in study.episodes
    }
    move = " and ".join(word for way, word in _MOVES.items() if way in directions)
    if study.drifting:
        return f"a {move} that steady drift may explain"
    return f"weak evidence of an explosive {move}" if _is_weak(study) else f"explosive {move}"


def verdict(study: SeriesStudy) -> str:
    decided = [each for each in study.tests.values() if each.rejects is not None]
    if not decided:
        return "No verdict: no test has a p-value."
    null = f"a random walk at {100 * decided[0].simulation.alpha:g}%"
    titles = [each.test.title for each in study.rejecting]
    count = f"{len(titles)} of {len(decided)} test{'s' * (len(decided) > 1)} reject{'s' * (len(titles) == 1)}"
    evidence = f"{count} {null} ({', '.join(titles)})" if titles else f"no test rejects {null}"
    sentences = [f"{headline(study).capitalize()}: {evidence}."]
    if study.episodes:
        last = study.episodes[-1]
        sentences.append(
            f"An explosive {_MOVES[last.direction]} has been under way since {date_text(last.start)}."
            if last.ongoing
            else f"The last episode, a {_MOVES[last.direction]}, ended at {date_text(last.end)}."
        )
    elif study.dating and study.dating.rejects:
        sentences.append(
            f"No run of {study.dating.test.title} above its boundary is long enough to be an episode."
        )
    if study.dividends and study.rose and not study.drifting:
        sentences.append(
            "Dividends rose explosively too, so fundamentals may explain the price."
            if study.dividends.rose
            else "Dividends show no explosive rise, so they do not explain the price's: a sign of a bubble."
        )
    return " ".join(sentences)
