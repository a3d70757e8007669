"""A study as JSON. Its keys are a promise: add to them, never rename."""

from dataclasses import asdict

from bubblewatch.batch.bubbles.results import Inference
from bubblewatch.batch.bubbles.statistics import SIGN_NAMES
from bubblewatch.batch.bubbles.study.analysis import PanelStudy, SeriesStudy, Study
from bubblewatch.batch.bubbles.study.verdicts import verdict


def document(study: Study, *, paths: bool = False) -> dict[str, object]:
    """With `paths`, each test also gives its statistic and boundary at each of the `dates`."""
    plan = study.plan
    return {
        "settings": {
            "levels": plan.preparation.levels,
            "deflated": plan.preparation.price_index is not None,
            "resample": plan.preparation.frequency,
            "to_peak": plan.preparation.to_peak,
            "detrend": plan.detrend,
            "trim": plan.specification.trim,
            "alpha": plan.simulation.alpha,
            "seed": plan.simulation.seed,
        },
        "series": [_series(each, paths) for each in study.series],
        "panel": _panel(study.panel, paths) if study.panel else None,
        "failures": [{"symbol": symbol, "reason": reason} for symbol, reason in study.failures.items()],
    }


def _extent(inference: Inference, paths: bool) -> dict[str, object]:
    index = inference.test.path.index
    dates = {"dates": index.tolist()} if paths else {}
    return {"observations": len(index), "first": index[0], "last": index[-1], **dates}


def _series(study: SeriesStudy, paths: bool) -> dict[str, object]:
    signs = study.tests | study.sign_tests
    return {
        "symbol": study.symbol,
        **_extent(next(iter(study.tests.values())), paths),
        "last_price": study.data.last_price,
        "verdict": verdict(study),
        "tests": {name: _test(each, paths) for name, each in study.tests.items()},
        **{name: _test(signs[name], paths) if name in signs else None for name in SIGN_NAMES},
        "episodes": [
            asdict(episode) | {"explosive_root": root}
            for episode, root in zip(study.episodes, study.episode_roots, strict=True)
        ],
        "bubble_dates": study.dates,
        "explosive_root": study.dates.explosive_root,
        "break_dates": study.breaks,
        "notes": study.notes,
        "dividends": _series(study.dividends, paths) if study.dividends else None,
    }


def _panel(panel: PanelStudy, paths: bool) -> dict[str, object]:
    return {
        "symbols": panel.symbols,
        **_extent(panel.inference, paths),
        **_test(panel.inference, paths),
        "episodes": panel.episodes,
        "notes": [panel.inference.note] if panel.inference.note else [],
    }


def _test(inference: Inference, paths: bool) -> dict[str, object]:
    test = inference.test
    sequences = {"path": test.path.tolist(), "boundary": inference.boundary.tolist()} if paths else {}
    return {
        "statistic": test.statistic,
        "pvalue": inference.pvalue,
        "reason": inference.reason,
        "critical_values": {f"{alpha:.0%}": value for alpha, value in inference.critical_values.items()},
        "rejects": inference.rejects,
        "direction": test.direction,
        "verdict": inference.verdict,
        "window": dict(zip(("first", "last"), test.window, strict=True)) if test.window else None,
        "lags": test.lags,
        "min_window": test.min_window,
        "method": inference.simulation.method,
        "draws": 0 if inference.pvalue is None else inference.simulation.draws,
        **sequences,
    }
