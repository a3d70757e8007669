// The views that are one long list: stories, symbols, episodes and alerts.

import { link } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { KINDS, mainWidth } from "../core/format.js";
import { alertList } from "../parts/alerts.js";
import { EPISODE, OPEN_STORIES, PAST_STORIES, SYMBOL, isHandled } from "../parts/columns.js";
import { PAGE_SIZE, chips, download, pager, panel, table } from "../parts/widgets.js";

const nothing = ({ find, only }, things) =>
  find
    ? `No ${things} match “${find}”.`
    : only === "watchlist"
      ? `No such ${things} on the watchlist. The star beside a symbol puts it there.`
      : `No such ${things}.`;

export async function storiesView(parameters) {
  const page = await get("stories", { ...parameters, limit: PAGE_SIZE, closes: 120 });
  const isPast = parameters.state === "ended";
  const columns = isPast ? [...PAST_STORIES, { ...EPISODE.end, style: "wraps widest" }] : OPEN_STORIES;
  return panel(
    "Stories",
    [
      h("a.more", { href: link("episodes") }, "Every episode →"),
      chips("state", { "": "Open", ended: "Past" }),
      chips("direction", { "": "Both ways", up: "Up", down: "Down" }),
      chips(
        "sort",
        isPast ? { "": "Largest", time: "Newest" } : { "": "Ranked", size: "Largest", time: "Newest" },
      ),
      download("stories", parameters),
    ],
    table(columns, page.items, nothing(parameters, "stories"), { dimmed: !isPast && isHandled }),
    pager(page),
  );
}

export async function symbolsView(parameters, { widths }) {
  const sorting = { sort: parameters.sort ?? "symbol" };
  sorting.order = parameters.order ?? (sorting.sort === "symbol" ? "asc" : "desc");
  const width = parameters.bar ?? parameters.width ?? (parameters.state ? "all" : mainWidth(widths));
  const filters = { ...parameters, ...sorting, bar: width === "all" ? null : width };
  const everyWidth = { ...Object.fromEntries(widths.map((bar) => [bar, bar])), all: "Every width" };
  const page = await get("symbols", { ...filters, limit: PAGE_SIZE, closes: 120, quotes: true });
  const { name, state, move, trend, price, day, drawdown, valueAtRisk, asIndex, epm, time } = SYMBOL;
  const proximity = { ...SYMBOL.proximity, style: "medium" };
  const columns = [
    name,
    state,
    move,
    trend,
    price,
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
      chips("state", { "": "All", ...KINDS, calm: "Quiet", training: "Training" }),
      widths.length > 1 && !parameters.bar && chips("width", everyWidth, width),
      download("symbols", filters),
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
      chips("state", { "": "All", open: "Open", ended: "Ended" }),
      chips("kind", { "": "Every kind", ...KINDS }),
      download("episodes", filters),
    ],
    table([name, kind, move, start, opened, peak, end, verdict], page.items, nothing(parameters, "episodes")),
    pager(page),
  );
}

export async function alertsView(parameters) {
  const page = await get("alerts", { ...parameters, held_first: true, limit: PAGE_SIZE });
  return panel(
    "Alerts",
    [
      chips("severity", { "": "All", critical: "Critical", warning: "Warning", info: "Info" }),
      chips("kind", { "": "Every kind", risk_limit: "Limits", suspected_split: "Splits" }),
      download("alerts", parameters),
    ],
    alertList(page, nothing(parameters, "alerts")),
    pager(page),
  );
}
