// The panel around a symbol's chart: which stretch of its history is drawn, and on what scale.

import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { time, widthSeconds } from "../core/format.js";
import { zoomButtons, zoomHint } from "../parts/chart_controls.js";
import { chartArea, hasReadings } from "../parts/charts.js";
import { chips, download, panel } from "../parts/widgets.js";

const DAY = 86_400;
const RANGES = {
  "1H": 3600,
  "1D": DAY,
  "1W": 7 * DAY,
  "1M": 31 * DAY,
  "6M": 183 * DAY,
  "1Y": 366 * DAY,
  "5Y": 1827 * DAY,
};
const [FEWEST_BARS, POINTS, WIDE_RANGE] = [15, 1600, 5];

/** Ranges count back from the last bar. By default it is the bars that Redis holds, and all of an open story. */
function span({ status, recent_bars, story }, { range, from, to }) {
  if (from || to) return { from, to };
  if (range === "all" || !status.ts) return {};
  const starts = [recent_bars[0]?.ts, story?.started_at].filter(Boolean).map(Date.parse);
  const start = Object.hasOwn(RANGES, range)
    ? Date.parse(status.ts) - 1000 * RANGES[range]
    : Math.min(...starts);
  return Number.isFinite(start) ? { from: new Date(start).toISOString() } : {};
}

export const readHistory = (detail, parameters) =>
  get("history", {
    symbol: detail.status.symbol,
    bar: detail.status.bar,
    points: POINTS,
    ...span(detail, parameters),
  });

/** `events` are the symbol's shocks, surges and levels. */
export function chartPanel(detail, history, parameters, events) {
  const { status } = detail;
  const { times, closes, volumes, open_bars, episodes, first, last, note } = history;
  const recent = new Map(detail.recent_bars.map((bar) => [bar.ts, bar]));
  const bars = [
    ...times.map((ts, i) => ({ ts, adjusted_close: closes[i], volume: volumes[i], ...recent.get(ts) })),
    ...open_bars.map((bar) => ({ ...bar, isOpen: true })),
  ];
  const [low, high] = [Math.min, Math.max].map((pick) => pick(...bars.map((bar) => bar.adjusted_close)));
  const scale = low > 0 ? (parameters.scale ?? (high > WIDE_RANGE * low ? "log" : "linear")) : "linear";
  const known = (Date.parse(last) - Date.parse(first)) / 1000;
  const fits = (name) => RANGES[name] >= FEWEST_BARS * widthSeconds(status.bar) && RANGES[name] < known;
  const ranges = Object.fromEntries(
    Object.keys(RANGES)
      .filter(fits)
      .map((name) => [name, name]),
  );
  const chosen = parameters.from || parameters.to ? null : (parameters.range ?? "");
  const key = (style, text) => h("span", h(`i.${style}`), text);
  const area = chartArea({ bars, status, episodes, events, logarithmic: scale === "log", first, last });
  return panel(
    "Chart",
    bars.length + status.bars > 0 && [
      bars.length > 0 &&
        h("span.muted", `${time(bars[0].ts, status.bar)} to ${time(bars.at(-1).ts, status.bar)}`),
      zoomButtons(!bars.length),
      chips("range", { "": "Recent", ...ranges, all: "All" }, chosen, { from: null, to: null }),
      low > 0 && chips("scale", { linear: "Linear", log: "Log" }, scale),
      download("history", { symbol: status.symbol, bar: status.bar, ...span(detail, parameters) }),
    ],
    area,
    bars.length > 0 &&
      h(
        "div.legend.footnote",
        key("up", "run-up or bubble"),
        key("down", "sell-off or crash"),
        h("span", "▲▼ alert"),
        events.length > 0 && h("span", "◆ shock, surge or level"),
        open_bars.length > 0 && h("span", "○ open bar"),
        hasReadings(bars) && key("boundary", "boundary"),
        zoomHint(),
      ),
    note && chosen !== "" && h("p.footnote", h("b", note)),
  );
}
