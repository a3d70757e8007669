// How symbols, episodes and alerts look in a list.

import { h } from "./dom.js";
import { DETECTORS, NONE, RISK_FIGURES, between, figure, price, runUp, sentence, time } from "./format.js";
import {
  arrow,
  badge,
  episodeBadges,
  leading,
  meter,
  muted,
  notice,
  sparkline,
  stateBadges,
  symbolName,
  toneOf,
  verdictBadge,
} from "./widgets.js";

const risk = (name) => (symbol) =>
  symbol.risk[name] === null
    ? muted("undefined", sentence(symbol.risk.reason ?? "too large"))
    : figure(symbol.risk[name]);

export const SYMBOL = {
  name: { title: "Symbol", sort: "symbol", cell: symbolName },
  state: { title: "State", sort: "severity", style: "wraps", cell: stateBadges },
  trend: {
    title: "Recent bars",
    style: "medium",
    cell: (symbol) => sparkline(symbol.closes, symbol.episode?.kind ?? "plain"),
  },
  price: { title: "Last", sort: "price", style: "number medium", cell: (symbol) => price(symbol.last_price) },
  proximity: {
    title: "Of boundary",
    hint: "The highest detector's statistic as a share of its boundary",
    sort: "proximity",
    cell: (symbol) => {
      const reading = leading(symbol);
      return reading ? h("span.badges", arrow(reading.direction), meter(reading)) : muted(NONE, symbol.note);
    },
  },
  detector: { title: "Detector", style: "medium muted", cell: (symbol) => DETECTORS[leading(symbol)?.name] },
  asIndex: {
    title: "AS index",
    hint: "Aumann-Serrano riskiness of one bar's return",
    sort: "as_index",
    style: "number wide",
    cell: risk("as_index"),
  },
  epm: {
    title: "EPM",
    hint: "Economic performance measure: the mean excess return over the AS index",
    sort: "epm",
    style: "number wide",
    cell: risk("epm"),
  },
  time: {
    title: "Last bar",
    sort: "ts",
    style: "number widest muted",
    cell: (symbol) => time(symbol.ts, symbol.bar),
  },
};

const moment = (title, name, style, hint) => ({
  title,
  hint,
  style: `number ${style}`,
  cell: (episode) => time(episode[name], episode.bar),
});

export const EPISODE = {
  name: { title: "Symbol", cell: symbolName },
  kind: { title: "Episode", style: "wraps", cell: episodeBadges },
  move: {
    title: "Move",
    hint: "From the estimated start to the last bar of the episode",
    sort: "run_up",
    style: "number",
    cell: (episode) => [
      h(`b.${episode.kind}`, runUp(episode)),
      h("small.narrow.muted", "since ", h("time", time(episode.started_at, episode.bar))),
    ],
  },
  start: moment("Since", "started_at", "medium", "The estimated start"),
  opened: moment("Alerted", "opened_at", "wide"),
  peak: moment("Extreme", "peak_at", "widest", "The peak of a bubble, or the trough of a crash"),
  end: {
    title: "Ended",
    style: "number wraps",
    cell: ({ ended_at, outcome, bar }) =>
      ended_at ? [muted(`${outcome} `), h("time", time(ended_at, bar))] : h("b", "Open"),
  },
  length: {
    title: "Lasted",
    style: "number widest muted",
    cell: ({ started_at, ended_at }) => (ended_at ? between(started_at, ended_at) : NONE),
  },
  verdict: { title: "Nightly", style: "medium", cell: (episode) => verdictBadge(episode.verdict) },
};

/** An episode's column in a list of symbols. */
export const ofEpisode = (column) => ({
  ...column,
  cell: ({ episode }) => (episode ? column.cell(episode) : muted(NONE)),
});

const ALERT_KINDS = {
  bubble: ["Bubble", "bubble"],
  crash: ["Crash", "crash"],
  escalated: ["Critical", "critical"],
  bubble_ended: ["Ended", "plain"],
  crash_ended: ["Ended", "plain"],
  risk_limit: ["Over limit", "warning"],
  risk_limit_cleared: ["Within limit", "plain"],
  suspected_split: ["Split?", "plain"],
};

function alertText(alert) {
  const { symbol, bar, direction, outcome, run_up, started_at } = alert;
  const message = alert.message.replace(`${symbol} (${bar} bars): `, "");
  if (run_up === null) return sentence(message.replace(/^\w+/, (word) => RISK_FIGURES[word] ?? word));
  // Only its message tells whether an alert's move is a fraction or a change in price.
  const move = `${runUp({ run_up, levels: !message.includes("%") })} since ${time(started_at, bar)}`;
  return outcome ? `${sentence(toneOf(direction))} ${outcome}, ${move}` : `${move}, at ${price(alert.price)}`;
}

export function alertList(alerts, empty, { named = true } = {}) {
  const entry = (alert) =>
    h(
      "li",
      { id: `alert-${alert.id}` },
      badge(...ALERT_KINDS[alert.kind]),
      named && symbolName(alert),
      h("time", time(alert.ts, alert.bar)),
      h("p", alertText(alert)),
    );
  return alerts.length ? h("ol.alerts", alerts.map(entry)) : notice(empty);
}
