import numpy as np
import pytest

from bubblewatch.batch import dependence_tests, read_groups, replay_ticks, run_monitor
from bubblewatch.batch.replay.groups import bars_of_members
from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import InputError, Settings
from bubblewatch.engine.groups.group import Bars, Group
from bubblewatch.engine.groups.membership import members_of, unmatched
from tests.engine.groups.markets import as_ticks, market


def replayed(prices, **options):
    return replay_ticks(
        as_ticks(prices), rows_as_bars=True, boundaries=cached_boundaries(Settings()), **options
    )


def test_index_and_breadth_are_those_of_the_members():
    prices = market()
    prices.iloc[:50, 0] = prices.iloc[100:103, 1] = prices.iloc[200:, 2] = np.nan  # listed, halted, delisted
    run = run_monitor(prices, groups={"Some": ["S0[0-4]", "S23"]})
    for name, members in {"all": list(prices), "Some": [*prices.columns[:5], "S23"]}.items():
        points, closes = run.groups[run.groups["group"] == name], prices[members].ffill(limit=10)
        expected = 100 * (1 + closes.pct_change().mean(axis=1).fillna(0)).cumprod()
        np.testing.assert_allclose(points["index"], expected, rtol=1e-12)
        assert list(points["members"]) == list(closes.notna().sum(axis=1))
        for kind in ("runup", "selloff", "bubble", "crash"):
            states = run.readings.pivot(index="ts", columns="symbol", values=kind)[members].astype(float)
            np.testing.assert_allclose(points[kind], states.ffill(limit=10).mean(axis=1), atol=1e-6)
    assert list(run.broad_moves[["group", "kind"]].itertuples(index=False)) == [
        ("all", "broad_selloff"),
        ("Some", "broad_selloff"),
    ]


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.8])
def test_correlation_agrees_with_the_panel_modules(correlation):
    prices = market(20, 2000, None, correlation=correlation)
    prices = prices ** np.linspace(0.3, 3, 20)  # unequal volatilities must not weigh
    ours = replayed(prices).groups.series["all"].points["correlation"][100:]
    returns = prices.pct_change().iloc[100:]
    table = returns.rename_axis(index="day", columns="symbol").stack().rename("y").reset_index()
    theirs = dependence_tests(table, y="y", entity="symbol", time="day").mean_correlation
    # Both are of the same returns, so they differ by less than the standard error of either.
    assert ours.mean() == pytest.approx(theirs, abs=1 / np.sqrt(len(returns)))


def test_any_split_of_the_periods_gives_the_same():
    replay, rng = replayed(market()), np.random.default_rng(0)
    whole = replay.groups.series["all"]
    bars = Bars.of(bars_of_members(replay._bars, replay.alerts, Settings(), "1d", whole.symbols))
    group = Group.new("all", "1d", whole.symbols)
    cuts = [*np.sort(rng.choice(whole.points["period"], 60)), whole.points["period"][-1]]
    points, alerts = zip(*(group.advance(bars, Settings(), int(until)) for until in cuts), strict=True)
    assert b"".join(it.tobytes() for it in points) == whole.points.tobytes()
    assert [it for some in alerts for it in some] == replay.group_alerts
    opening, ending = replay.group_alerts
    assert (opening.kind, ending.kind, ending.episode) == ("broad_selloff", "broad_selloff_ended", opening.id)
    assert [(it.id, it.opened_at, it.ended_at) for it in whole.episodes] == [
        (opening.id, opening.ts, ending.ts)
    ]


@pytest.mark.parametrize(("fall", "kinds"), [(0.0, ["broad_runup"]), (2.5, ["broad_selloff"])])
def test_a_rebound_is_no_broad_runup(fall, kinds):
    prices, days = market(days=700, crash=None), np.arange(700)
    path = 1.2 * np.clip((days - 560) / 50, 0, 1) - fall * np.clip((days - 300) / 20, 0, 1)
    group = replayed(prices.mul(np.exp(path), axis=0)).groups.series["all"]
    assert group.points["runup"].max() > 0.9
    assert [it.kind for it in group.episodes] == kinds


def test_context_tells_the_symbol_from_the_market():
    prices = market()
    prices.iloc[300:, 3] *= 0.8
    replay = replayed(prices, groups={"Few": ["S03", "S04", "S05"]})
    alone, along = (
        next(it for it in replay.alerts if it.symbol == symbol and it.kind == kind)
        for symbol, kind in (("S03", "shock"), ("S04", "selloff"))
    )
    context, returns = replay.groups.context(alone), prices.pct_change().iloc[300]
    assert (context.group, context.verdict) == ("Few", "alone")
    assert context.others_move == pytest.approx(returns[["S04", "S05"]].mean())
    assert context.group_move == pytest.approx(returns[["S03", "S04", "S05"]].mean())
    assert replay.groups.context(along).verdict == "with"
    assert replay.alerts == replayed(prices).alerts


def test_who_is_in_a_group():
    symbols, settings = [f"S{n}" for n in range(19)], Settings(symbols=({"match": "GAP", "levels": True},))
    given = {"Ones": ["S1*", "GAP"], "Nobody": ["X"], "Odd": ["A[1]"]}
    assert list(members_of(given, [*symbols, "GAP", "A/B"], settings, ["A/B"])) == ["Ones"]
    groups = members_of(given, [*symbols, "GAP", "A[1]"], settings)
    assert {name: len(it) for name, it in groups.items()} == {"all": 20, "Ones": 10, "Odd": 1}


def test_a_member_is_found_under_another_spelling():
    given = {"G": ["BRK.B", "xom", "GONE"]}
    groups = members_of(given, ["BRK-B", "XOM", "KO"], Settings())
    assert groups == {"G": ["BRK-B", "XOM"]}
    assert unmatched(given, groups) == ["The group G has no prices, or only levels, for GONE."]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Ticker;Sector\n007;10\nNA;10\nX;\n", {"10": ("007", "NA")}),
        ("symbol,group\nA,x\nA,y\nA,x\n", {"x": ("A",), "y": ("A",)}),
        ("symbol,group\nBRK.B,x\nKO,x\n7203,y\n6758,y\n", {"x": ("BRK.B", "KO"), "y": ("7203", "6758")}),
        ("symbol,group\nBRK.B,x\n7203,x\nKO,x\n", {"x": ("BRK.B", "7203", "KO")}),
        ("Symbol,Security,GICS Sub-Industry,GICS Sector\nXOM,Exxon,Oil,Energy\n", {"Energy": ("XOM",)}),
        ("symbol,price\nA,1\n", "needs a column `group`"),
        ("symbol,group\nA,x\n,y\n", "line 3 has the group 'y', but no symbol"),
    ],
)
def test_the_file(tmp_path, text, expected):
    (file := tmp_path / "groups.csv").write_text(text)
    if isinstance(expected, dict):
        assert read_groups(file) == expected
    else:
        with pytest.raises(InputError, match=expected):
            read_groups(file)


def test_the_command(tmp_path, cli):
    market().rename_axis("date").to_csv(tmp_path / "prices.csv")
    (tmp_path / "groups.csv").write_text("symbol,group\nS00,<b>\nS01,<b>\nS02,<b>\nGONE,<b>\n")
    report = tmp_path / "report.html"
    done = cli(
        "replay", tmp_path / "prices.csv", "--groups", tmp_path / "groups.csv", "--json", "--report", report
    )
    document = done.json
    assert [it["name"] for it in document["groups"]] == ["all", "<b>"]
    (episode,) = document["groups"][0]["episodes"]
    assert episode["kind"] == "broad_selloff" and episode["opened_at"] < episode["ended_at"]
    assert document["alert_context"].keys() == {it["id"] for it in document["alerts"]}
    assert document["story_context"].keys() == {it["id"] for it in document["stories"]}
    assert "GONE" in done.err and "Broad moves are shaded" in report.read_text()
