// How symbols, episodes and stories look in a list.

import { storyLink } from "../core/address.js";
import { h } from "../core/dom.js";
import { DETECTORS, GRADES, NONE, between, ending, figure, price, runUp, sentence } from "../core/format.js";
import { share, time, turn } from "../core/format.js";
import { caseSummary } from "./cases.js";
import { contextWords } from "./context.js";
import { acknowledgeButton, signed, watchButton } from "./decisions.js";
import {
  arrow,
  dayChange,
  episodeBadges,
  eventBadges,
  heldNote,
  leading,
  markBadges,
  meter,
  muted,
  sparkline,
  stateBadges,
  storyBadges,
  symbolName,
  toneOf,
  verdictBadge,
} from "./widgets.js";

const undefinedRisk = ({ risk }) => muted(NONE, sentence(risk.reason ?? "too large"));
const plainRisk = (name) => (it) => (it.risk[name] === null ? undefinedRisk(it) : figure(it.risk[name]));
const stake = (name, title, hint, style) => ({
  title,
  hint,
  sort: name,
  style: `number ${style}`,
  cell: ({ risk, levels }) => share(risk[name], levels),
});

const markedName = (item, href) => [
  h(
    "span.badges",
    watchButton(item.symbol, item.marks.watched),
    symbolName(item, href),
    markBadges({ muted: item.marks.muted }),
  ),
  heldNote(item.marks),
];

const lastPrice = (it) => [
  price(it.quote?.price ?? it.last_price ?? it.price),
  it.marks.stale_since && h("small", h("time", time(it.marks.stale_since, "1d", it.symbol))),
];

export const SYMBOL = {
  name: { title: "Symbol", sort: "symbol", cell: markedName },
  state: { title: "State", sort: "state", style: "wraps", cell: stateBadges },
  trend: {
    title: "Recent bars",
    style: "medium",
    cell: (it) => sparkline(it.closes, toneOf(it.direction ?? (it.move ?? it.episode)?.direction)),
  },
  price: {
    title: "Last",
    hint: "The last tick",
    sort: "last",
    style: "number medium",
    cell: lastPrice,
  },
  day: {
    title: "Day",
    hint: "Since the close of the day before",
    sort: "day",
    style: "number medium",
    cell: dayChange,
  },
  move: {
    title: "Move",
    hint: "Of the open episode, from its estimated start",
    sort: "move",
    style: "number medium",
    cell: ({ move, episode }) => (move || episode ? moveOf(move ?? episode) : muted(NONE)),
  },
  proximity: {
    title: "Of boundary",
    hint: "The highest detector's statistic as a share of its boundary",
    sort: "proximity",
    cell: (symbol) => {
      const reading = leading(symbol);
      return reading ? h("span.badges", arrow(reading.direction), meter(reading)) : muted(NONE, symbol.note);
    },
  },
  detector: { title: "Detector", style: "wide muted", cell: (symbol) => DETECTORS[leading(symbol)?.name] },
  drawdown: stake("drawdown", "Drawdown", "Below the highest close of the last 250 bars", "wide"),
  valueAtRisk: stake("value_at_risk", "VaR", "Value at risk of a long stake in the next bar", "wide"),
  asIndex: {
    title: "AS index",
    hint: "Aumann-Serrano riskiness of one bar's return",
    sort: "as_index",
    style: "number widest",
    cell: plainRisk("as_index"),
  },
  epm: {
    title: "EPM",
    hint: "Economic performance measure, per bar: the mean excess return over the AS index",
    sort: "epm",
    style: "number widest",
    cell: plainRisk("epm"),
  },
  time: {
    title: "Last bar",
    sort: "ts",
    style: "number widest muted",
    cell: (it) => time(it.ts, it.bar, it.symbol),
  },
};

export const LAST_WITH_DAY = { ...SYMBOL.price, style: "number", below: SYMBOL.day };
export const STATE_WITH_MOVE = {
  ...SYMBOL.state,
  below: { ...SYMBOL.move, cell: (it) => (it.move ?? it.episode) && SYMBOL.move.cell(it) },
};

/** A story, and an episode that has ended, is told by how far it went. */
function moveOf(episode) {
  const run_up = episode.change ?? (episode.ended_at ? episode.peak_run_up : episode.run_up);
  return h(`b.${toneOf(episode.direction)}`, runUp({ ...episode, run_up }));
}

/** Where an open story stands, once that differs from how far it went. */
function sinceItsPeak(story) {
  const now = runUp(story);
  return !story.ended_at && now !== runUp({ ...story, run_up: story.change }) && h("small", `now ${now}`);
}

const peakOnAPhone = ({ direction, peak_at, bar, symbol }) =>
  h("small.narrow", direction === "up" ? "peak " : "low ", h("time", time(peak_at, bar, symbol)));

const moment = (title, name, style, hint) => ({
  title,
  hint,
  style: `number ${style}`,
  cell: (episode) => time(episode[name], episode.bar, episode.symbol),
});

export const EPISODE = {
  name: { title: "Symbol", cell: (episode) => symbolName(episode, storyLink(episode)) },
  kind: {
    title: "Episode",
    style: "wraps",
    cell: (it, href = storyLink(it)) => h("a.opens", { href }, episodeBadges(it)),
  },
  move: {
    title: "Move",
    hint: "From the estimated start: to the last bar while it is open, and then to its peak or low",
    style: "number",
    cell: (it) => [
      moveOf(it),
      h("small.narrow", "since ", h("time", time(it.started_at, it.bar, it.symbol))),
      peakOnAPhone(it),
    ],
  },
  start: moment("Since", "started_at", "medium", "The estimated start"),
  opened: moment("Alerted", "opened_at", "wide"),
  peak: moment("Peak or low", "peak_at", "medium"),
  end: {
    title: "Ended",
    style: "wraps medium",
    cell: (it) =>
      it.ended_at
        ? [h("time", time(it.ended_at, it.bar, it.symbol)), h("small", ending(it, "then"))]
        : h("b", "Open"),
  },
  length: {
    title: "Took",
    hint: "From the start to the peak or low",
    style: "number wide muted",
    cell: ({ started_at, peak_at }) => between(started_at, peak_at),
  },
  verdict: {
    title: "Evidence",
    hint: "What the nightly run makes of it",
    style: "wide",
    cell: (episode) => verdictBadge(episode.verdict),
  },
};

export const STORY = {
  name: { title: "Symbol", cell: (story) => markedName(story, storyLink(story)) },
  kind: {
    title: "Story",
    style: "wraps",
    cell: (story) => [
      h("span.badges.many", storyBadges(story), eventBadges(story)),
      h("small", { title: GRADES[story.grade] }, story.grade),
      !story.ended_at && story.marks.stale_since && h("small", `last priced ${time(story.marks.stale_since, "1d")}`),
      story.context && h("small", contextWords(story.context)),
      caseSummary(story.case),
    ],
  },
  move: {
    ...EPISODE.move,
    hint: "From the estimated start to the peak or low",
    cell: (it) => [
      moveOf(it),
      sinceItsPeak(it),
      h("small", { title: turn(it) }, "since ", h("time", time(it.started_at, it.bar, it.symbol))),
      peakOnAPhone(it),
    ],
  },
  acknowledge: {
    title: "",
    style: "number medium",
    cell: (story) =>
      story.acknowledged ? muted("✓ Acknowledged", signed(story.acknowledged)) : acknowledgeButton(story),
  },
};

const { trend, price: last, day } = SYMBOL;
const { start, opened, peak, length, verdict } = EPISODE;
const wide = (column, style = "number wide") => ({ ...column, style });
export const OPEN_STORIES = [
  STORY.name,
  STORY.kind,
  STORY.move,
  trend,
  wide(last),
  day,
  wide(opened, "number widest"),
  verdict,
  STORY.acknowledge,
];
export const PAST_STORIES = [
  EPISODE.name,
  STORY.kind,
  { ...EPISODE.move, hint: STORY.move.hint },
  start,
  peak,
  length,
  verdict,
];
export const isHandled = (story) => story.acknowledged || story.marks.muted || story.marks.stale_since;
