// The first view: what is running away or collapsing now, what that puts at risk, and whether to believe it.

import { link, scope } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { ago, count, mainWidth, percent, plural, time } from "../core/format.js";
import { alertList } from "../parts/alerts.js";
import { LAST_WITH_DAY, OPEN_STORIES, PAST_STORIES, SYMBOL, isHandled } from "../parts/columns.js";
import { feedState, more, panel, table, tile } from "../parts/widgets.js";
import { bookTile } from "./books.js";
import { broadPanel } from "./groups.js";
import { heatPanel } from "./heat.js";
import { nightlyTile } from "./nightly.js";

const [TREND_BARS, ROWS, FEW_SYMBOLS] = [256, 8, 12];

export async function overviewView(_, overview) {
  const { market, watched, widths } = overview;
  const symbols = (filters) => get("symbols", { ...scope(), closes: TREND_BARS, quotes: true, ...filters });
  const isSmall = market.symbols <= FEW_SYMBOLS;
  const oneWidth = { bar: scope().bar ?? mainWidth(widths), limit: FEW_SYMBOLS };
  const stories = (filters) => get("stories", { ...scope(), limit: ROWS, closes: TREND_BARS, ...filters });
  const current = market.stale_stories > 0 && { stale: false };
  // Held symbols rank first. They get a panel of their own, or they would hide the rest of the market.
  const held = overview.books > 0 && !scope().only && (await stories({ only: "held", limit: 6, ...current }));
  const [open, stale, past, closest, listed, heat, events, alerts, books, broad] = await Promise.all([
    stories({ offset: held.total, ...current }),
    current && stories({ stale: true, limit: 3 }),
    stories({ state: "ended", largest_legs: true, limit: isSmall ? 2 * ROWS : ROWS }),
    !isSmall && symbols({ ...oneWidth, state: "calm", sort: "proximity", order: "desc", limit: 5 }),
    (isSmall || (watched > 0 && !scope().only)) &&
      symbols({ ...oneWidth, ...(!isSmall && { only: "watchlist" }) }),
    !isSmall && heatPanel(),
    get("events", { ...scope(), limit: ROWS }),
    get("alerts", { ...scope(), held_first: true, limit: 16 }),
    overview.books > 0 && get("books"),
    broadPanel(overview),
  ]);
  const { name, state, trend, price, day, drawdown, valueAtRisk, proximity, detector } = SYMBOL;
  const section = (title, page, href, columns, options) =>
    page.items?.length > 0 &&
    panel(title, more(page.total, page.items.length, href), table(columns, page.items, "", options));
  return [
    h(
      "div.tiles",
      marketTile(overview, events),
      books.books?.length > 0 && bookTile(books),
      feedTile(overview),
      nightlyTile(overview),
    ),
    h(
      "div.columns",
      h(
        "div.stack",
        broad,
        events.total > 0 &&
          panel(
            "In the last day",
            more(events.total, events.items.length, link("events")),
            alertList(events, "", { prefix: "event" }),
          ),
        section("Held and on the move", held, link("stories", { only: "held", ...current }), OPEN_STORIES, {
          dimmed: isHandled,
        }),
        section("On the move", open, link("stories", { ...current }), OPEN_STORIES, { dimmed: isHandled }),
        !market.symbols &&
          h("p.panel.notice", scope().only ? "No symbol is on this list yet." : "No symbols yet."),
        section(
          isSmall ? "Symbols" : "Watchlist",
          listed,
          link("symbols", isSmall ? {} : { only: "watchlist" }),
          [
            name,
            state,
            trend,
            LAST_WITH_DAY,
            day,
            drawdown,
            valueAtRisk,
          ],
        ),
        heat,
        section("Stale, with a story left open", stale, link("stories", { stale: true }), OPEN_STORIES.slice(0, -1)),
        section(
          "Largest past moves",
          past,
          link("stories", { state: "ended", largest_legs: true }),
          PAST_STORIES,
        ),
        section("Closest to their boundary", closest, link("symbols", { state: "calm", sort: "proximity", width: oneWidth.bar }), [
          name,
          proximity,
          detector,
          trend,
          price,
        ]),
      ),
      panel(
        "Latest alerts",
        more(alerts.total, alerts.items.length, link("alerts")),
        alertList(alerts, "No alerts yet."),
      ),
    ),
  ];
}

function marketTile({ market }, events) {
  const { monitored, rising, falling, critical_stories, over_limit, unreadable, stale } = market;
  const symbols = market.symbols - stale;
  const inState = (state) => ({ href: link("symbols", { state }) });
  const part = (tone, number) =>
    number > 0 && h(`i.${tone}`, { style: `width:${(100 * number) / symbols}%` });
  const figure = (number, direction, label) =>
    h(
      "a",
      { href: link("stories", { direction, stale: market.stale_stories ? false : null }) },
      h(`span.${number ? direction : "muted"}`, count(number)),
      h("small", label),
    );
  const training = market.symbols - monitored - unreadable;
  return tile(
    "Running now",
    [
      figure(rising, "up", "up"),
      figure(falling, "down", "down"),
      h("span.track", part("up", rising), part("down", falling)),
    ],
    rising + falling
      ? `${percent((rising + falling) / symbols)} of ${plural(symbols, "symbol")}`
      : `None of ${plural(symbols, "symbol")}`,
    events.total > 0 &&
      h("a.warning", { href: link("events") }, `${plural(events.total, "sudden move")} in the last day`),
    critical_stories > 0 && h("b.critical", `${count(critical_stories)} critical`),
    over_limit > 0 && `${count(over_limit)} over a limit`,
    training > 0 && h("a", inState("training"), `${count(training)} training`),
    stale > 0 && h("a", inState("stale"), `${count(stale)} stale`),
    unreadable > 0 && h("a.critical", inState("unreadable"), `${count(unreadable)} unreadable`),
  );
}

function feedTile({ feed, market, sources, now, widths }) {
  const [label, tone] = feedState(feed);
  const lastTick =
    tone !== "plain" && feed.last_tick_at && h("small", `last tick ${ago(feed.last_tick_at, now)}`);
  const live = sources.filter((source) => source.state === "live").length;
  return tile(
    "Feed",
    [h(`a.${tone}`, { href: link("feed") }, label), lastTick],
    sources.length
      ? `${count(live)} of ${plural(sources.length, "source")} live`
      : plural(feed.workers, "worker"),
    market.latest_bar_at && `bars to ${time(market.latest_bar_at, scope().bar ?? widths[0])}`,
  );
}
