// The views that are one long list: stories, symbols, episodes and alerts.

import { link } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { KINDS, mainWidth } from "../core/format.js";
import { preference } from "../core/preferences.js";
import { alertList } from "../parts/alerts.js";
import { STATUSES } from "../parts/cases.js";
import { EPISODE, LAST_WITH_DAY, OPEN_STORIES, PAST_STORIES, STATE_WITH_MOVE, SYMBOL, isHandled } from "../parts/columns.js";
import { dateFilter } from "../parts/dates.js";
import { PAGE_SIZE, chips, download, otherFilters, pager, panel, table } from "../parts/widgets.js";
import { bookAlertsPanel } from "./books.js";

const OF_SYMBOLS = ["symbol", "search"];
const nothing = ({ find, only }, things) =>
  find
    ? `No ${things} match “${find}”.`
    : only === "watchlist"
      ? `No such ${things} on the watchlist. The star beside a symbol puts it there.`
      : `No such ${things}.`;

export async function storiesView(parameters, { market }) {
  const { from, to, status, owner } = parameters;
  const state = parameters.state ?? (from || to || status || owner ? "all" : "open");
  const page = await get("stories", { ...parameters, limit: PAGE_SIZE, closes: state === "open" ? 120 : 0 });
  const end = { ...EPISODE.end, style: `wraps ${state === "all" ? "medium" : "widest"}` };
  const orders = state === "ended" ? { "": "Largest" } : { "": "Ranked", size: "Largest" };
  return panel(
    "Stories",
    [
      otherFilters(OF_SYMBOLS),
      h("a.more", { href: link("episodes", { from, to }) }, "Every episode →"),
      dateFilter(),
      chips("state", { open: "Open", ended: "Past", all: "All" }, state),
      chips("direction", { "": "Both ways", up: "Up", down: "Down" }),
      (market.stale > 0 || "stale" in parameters) && chips("stale", { "": "Any age", false: "Current", true: "Stale" }),
      state !== "open" && chips("largest_legs", { "": "Every leg", true: "Largest leg" }),
      chips("status", { "": "Any case", ...STATUSES }),
      Boolean(owner || preference("name")) &&
        chips("owner", {
          "": "Anyone's",
          [owner ?? preference("name")]: owner && owner !== preference("name") ? owner : "Mine",
        }),
      chips("sort", { ...orders, time: "Newest" }),
      download("stories", parameters),
    ],
    table(
      state === "open" ? OPEN_STORIES : [...PAST_STORIES.toSpliced(4, 0, EPISODE.opened), end],
      page.items,
      nothing(parameters, "stories"),
      {
        dimmed: state === "open" ? isHandled : null,
      },
    ),
    pager(page),
  );
}

export async function symbolsView(parameters, { widths, market }) {
  const sorting = { sort: parameters.sort ?? "symbol" };
  sorting.order = parameters.order ?? (sorting.sort === "symbol" ? "asc" : "desc");
  const width = parameters.bar ?? parameters.width ?? (parameters.state ? "all" : mainWidth(widths));
  const filters = { ...parameters, ...sorting, bar: width === "all" ? null : width };
  const everyWidth = { ...Object.fromEntries(widths.map((bar) => [bar, bar])), all: "Every width" };
  const page = await get("symbols", { ...filters, limit: PAGE_SIZE, closes: 120, quotes: true });
  const { name, move, trend, day, drawdown, valueAtRisk, asIndex, epm, time } = SYMBOL;
  const proximity = { ...SYMBOL.proximity, style: "medium" };
  const columns = [
    name,
    STATE_WITH_MOVE,
    move,
    trend,
    LAST_WITH_DAY,
    day,
    drawdown,
    valueAtRisk,
    asIndex,
    epm,
    proximity,
    time,
  ];
  return panel(
    "Symbols",
    [
      otherFilters(OF_SYMBOLS),
      chips("state", { "": "All", ...KINDS, calm: "Quiet", training: "Training", ...(market.stale && { stale: "Stale" }) }),
      widths.length > 1 && !parameters.bar && chips("width", everyWidth, width),
      download("symbols", { ...filters, as_shown: true }),
    ],
    table(columns, page.items, nothing(parameters, "symbols"), { sorting }),
    pager(page),
  );
}

export async function episodesView(parameters) {
  const filters = { ...parameters, kind: parameters.kind ?? Object.keys(KINDS) };
  const page = await get("episodes", { ...filters, limit: PAGE_SIZE });
  const { name, kind, move, start, opened, peak, end, verdict } = EPISODE;
  return panel(
    "Episodes",
    [
      otherFilters(OF_SYMBOLS),
      dateFilter(),
      chips("state", { "": "All", open: "Open", ended: "Ended" }),
      chips("kind", { "": "Every kind", ...KINDS }),
      download("episodes", filters),
    ],
    table([name, kind, move, start, opened, peak, end, verdict], page.items, nothing(parameters, "episodes")),
    pager(page),
  );
}

export async function alertsView(parameters) {
  const filters = { ...parameters, held_first: true };
  const page = await get("alerts", { ...filters, limit: PAGE_SIZE });
  const ofSymbols = panel(
    "Alerts",
    [
      otherFilters(),
      dateFilter(),
      chips("severity", { "": "All", critical: "Critical", warning: "Warning", info: "Info" }),
      chips("kind", {
        "": "Every kind",
        shock: "Shocks",
        surge: "Surges",
        level: "Levels",
        risk_limit: "Limits",
        suspected_split: "Splits",
      }),
      download("alerts", filters),
    ],
    alertList(page, nothing(parameters, "alerts"), { record: true }),
    pager(page),
  );
  return [await bookAlertsPanel(parameters), ofSymbols];
}

export async function eventsView(parameters) {
  const page = await get("events", { ...parameters, limit: PAGE_SIZE });
  return panel(
    "Shocks, surges and levels of the last day",
    [otherFilters(OF_SYMBOLS), download("events", parameters)],
    alertList(page, nothing(parameters, "alerts"), { record: true }),
    pager(page),
  );
}
