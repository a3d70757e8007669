// The first view: what is running away now, what is about to, and whether to believe the figures.

import { link, scope } from "./address.js";
import { get } from "./api.js";
import { EPISODE, SYMBOL, alertList, ofEpisode } from "./columns.js";
import { h } from "./dom.js";
import { ago, count, percent, plural, time } from "./format.js";
import { nightlyTile } from "./nightly.js";
import { FEED_STATES, more, panel, table, tile } from "./widgets.js";

const TREND_BARS = 256;

export async function overviewView(_, overview) {
  const symbols = (state, sort, limit) =>
    get("symbols", { ...scope(), state, sort, order: "desc", limit, closes: TREND_BARS });
  const [open, closest, ended, alerts] = await Promise.all([
    symbols(["bubble", "crash"], "severity", 8),
    symbols("quiet", "proximity", 6),
    get("episodes", { ...scope(), state: "ended", limit: 5 }),
    get("alerts", { ...scope(), limit: 14 }),
  ]);
  const { name, trend, price, proximity, detector } = SYMBOL;
  const { kind, move, start, opened, end, verdict } = EPISODE;
  const { symbols: known, monitored } = overview.market;
  const nothing = !known ? "No symbols yet." : !monitored && "Every symbol is still training.";
  return [
    h("div.tiles", shareTile(overview), episodesTile(overview), feedTile(overview), nightlyTile(overview)),
    h(
      "div.columns",
      h(
        "div.stack",
        panel(
          "Open episodes",
          more(open.total, open.items.length, link("episodes", { state: "open" })),
          table(
            [
              name,
              ofEpisode(kind),
              trend,
              { ...price, style: "number wide" },
              ...[move, start, opened, verdict].map(ofEpisode),
            ],
            open.items,
            nothing || "Nothing is running away.",
          ),
        ),
        panel(
          "Closest to their boundary",
          more(closest.total, closest.items.length, link("symbols", { state: "quiet" })),
          table([name, proximity, detector, trend, price], closest.items, nothing || "No symbol is quiet."),
        ),
        ended.total > 0 &&
          panel(
            "Recently ended",
            more(ended.total, ended.items.length, link("episodes", { state: "ended" })),
            table(
              [EPISODE.name, kind, { ...move, style: "number medium" }, start, end, verdict],
              ended.items,
            ),
          ),
      ),
      panel(
        "Latest alerts",
        more(alerts.total, alerts.items.length, link("alerts")),
        alertList(alerts.items, "No alerts yet."),
      ),
    ),
  ];
}

const inState = (state) => ({ href: link("symbols", { state, sort: "severity" }) });

function shareTile({ market: { symbols, monitored, in_episode, share, bubbles, crashes, unreadable } }) {
  const part = (tone, number) =>
    number > 0 && h(`i.${tone}`, { style: `width:${(100 * share * number) / (bubbles + crashes)}%` });
  const training = symbols - monitored - unreadable;
  return tile(
    "Market in an episode",
    [percent(share), h("span.track", part("bubble", bubbles), part("crash", crashes))],
    `${count(in_episode)} of ${count(monitored)} monitored`,
    training > 0 && h("a", inState("training"), `${count(training)} training`),
  );
}

function episodesTile({ market: { bubbles, crashes, critical, over_limit, unreadable } }) {
  const figure = (number, kind, many) =>
    h(
      "a",
      inState(kind),
      h(`span.${number ? kind : "muted"}`, count(number)),
      h("small", number === 1 ? kind : many),
    );
  return tile(
    "Running now",
    [figure(bubbles, "bubble", "bubbles"), figure(crashes, "crash", "crashes")],
    h(critical ? "b.critical" : "span", `${count(critical)} critical`),
    over_limit > 0 && `${count(over_limit)} over a risk limit`,
    unreadable > 0 && h("a.critical", inState("unreadable"), `${count(unreadable)} unreadable`),
  );
}

function feedTile({ feed, market, now, widths }) {
  const [label, tone] = FEED_STATES[feed.state];
  const lastTick = feed.last_tick_at && h("small", `last tick ${ago(feed.last_tick_at, now)}`);
  return tile(
    "Feed",
    [h(`a.${tone}`, { href: link("feed") }, label), lastTick],
    plural(feed.workers, "worker"),
    market.latest_bar_at && `bars to ${time(market.latest_bar_at, scope().bar ?? widths[0])}`,
  );
}
