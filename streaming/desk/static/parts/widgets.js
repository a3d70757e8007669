// The small pieces that the views share.

import { changed, here, query, symbolLink } from "../core/address.js";
import { h } from "../core/dom.js";
import { KINDS, NONE, count, price, runUp, sentence, time } from "../core/format.js";
import { kindOf, kindTitle } from "../core/kinds.js";

export const PAGE_SIZE = 50;

const FEED_STATES = {
  live: ["Live", "good"],
  loading: ["Loading", "plain"],
  empty: ["No data", "plain"],
  closed: ["Markets closed", "plain"],
  silent: ["No ticks", "warning"],
  behind: ["Behind", "warning"],
  stuck: ["Stuck", "critical"],
  no_worker: ["No worker", "critical"],
  halted: ["Halted", "critical"],
  no_kafka: ["Kafka is down", "critical"],
  rejecting: ["Rejecting ticks", "critical"],
  unreachable: ["Redis is down", "critical"],
  offline: ["Offline", "critical"],
};

export const feedState = ({ state, expects_ticks }) =>
  state === "silent" && !expects_ticks ? ["History", "plain"] : FEED_STATES[state];

const EVIDENCE = {
  strong: ["Strong", "good"],
  moderate: ["Moderate", "good"],
  weak: ["Weak", "plain"],
  none: ["None", "plain"],
};
const VERDICTS = {
  confirmed: ["Confirmed", "good"],
  not_confirmed: ["Not confirmed", "plain"],
  too_short: ["Too short to tell", "plain"],
  too_old: ["Too old to judge", "plain"],
  explosive: ["Explosive", "warning"],
  no_evidence: ["No evidence", "plain"],
  untested: ["Untested", "plain"],
};

export const badge = (text, tone, title) => h(`span.badge.${tone}`, { title }, text);
export const muted = (text, title) => h("span.muted", { title }, text);
export const notice = (...text) => h("p.notice", text);
export const toneOf = (direction) => direction ?? "plain";
export const arrow = (direction) => h(`span.arrow.${toneOf(direction)}`, direction === "down" ? "▼" : "▲");

export function panel(title, aside, ...body) {
  return h("section.panel", { "aria-label": title, "data-key": title }, h("div.heading", h("h2", title), aside), body);
}

export const more = (total, shown, href) => total > shown && h("a.more", { href }, `All ${count(total)} →`);

/** Every page of a list, under the same filters. */
export function download(list, filters) {
  const href = `api/${list}.csv${query({ ...filters, offset: null })}`;
  return h("a.button", { href, download: "", title: "Download all of it for a spreadsheet" }, "CSV");
}

const FILTERS = { symbol: "Only", search: "Containing", id: "Alert" };

/** Those in the address that have no control of their own, each as a button that lifts it. */
export function otherFilters(names = Object.keys(FILTERS)) {
  const { parameters } = here();
  const lift = (name) =>
    h(
      "a.button.filter",
      { href: changed({ [name]: null }), title: "Remove this filter" },
      `${FILTERS[name]} `,
      h("bdi", parameters[name]),
      " ✕",
    );
  return names.filter((name) => parameters[name]).map(lift);
}

export function tile(label, value, ...details) {
  const remarks = details.map((detail) => detail && h("span", detail)).filter(Boolean);
  return h("section.tile", { "aria-label": label }, h("h2", label), h("div.value", value), h("p", remarks));
}

/** <bdi> keeps a name in a right-to-left script from reordering the text around it. */
export function symbolName(item, href) {
  const name = h(
    "a.symbol.opens",
    { href: href || symbolLink(item), title: item.symbol },
    h("bdi", item.symbol),
  );
  return h("span.named", name, h("span.width", item.bar));
}

export const markBadges = ({ held, muted: mute }) => [
  held && badge("Held", "accent", held),
  mute && badge("Muted", "plain", `Until ${time(mute.until)}${mute.note ? `: ${mute.note}` : ""}`),
];

export const staleBadge = ({ stale_since }) =>
  Boolean(stale_since) &&
  badge("Stale", "plain", `No price since ${time(stale_since, "1d")}, while the market went on`);

export const splitWords = ({ suspected_split, bar, symbol }) =>
  `Its size leaves out a jump on ${time(suspected_split, bar, symbol)}, taken for a split that nobody has confirmed`;

const splitBadge = (episode) => Boolean(episode?.suspected_split) && badge("Split?", "warning", splitWords(episode));

export const heldNote = ({ held }) => held && h("small.holding", { title: held }, `Held: ${held}`);

export const kindBadge = (kind) => badge(KINDS[kind], kindOf(kind).direction);

/** What has ended or is stale needs nobody now, and is not red. */
function kindBadges(episodes, severity, isOver) {
  return h(
    "span.badges.many",
    [...new Set(episodes.map((episode) => episode.kind))].map(kindBadge),
    severity === "critical" && badge("Critical", isOver ? "plain" : "critical"),
    splitBadge(episodes.find((it) => it.suspected_split)),
  );
}

export const episodeBadges = (episode) => kindBadges([episode], episode.severity, episode.ended_at);

export const storyBadges = ({ episodes, severity, ended_at, marks }) => [
  kindBadges(episodes, severity, ended_at ?? marks.stale_since),
  !ended_at && staleBadge(marks),
];

/** What has happened on the tick: shocks, surges and levels, and a tick far off that waits for a second. */
export function eventBadges({ events = [], quote, levels }) {
  const eventBadge = ({ kind, direction, day_move, message }) => {
    const move = kindOf(kind).family === "shock" && day_move ? ` ${runUp({ run_up: day_move, levels })}` : "";
    return badge(`${kindTitle(kind)}${move}`, direction ?? "warning", message);
  };
  const { ts, price: paid, change } = quote?.unconfirmed ?? {};
  const waiting = `A tick at ${price(paid)} on ${time(ts, "1s")} is held until the next one bears it out`;
  return [
    ...events.map(eventBadge),
    ...(ts ? [badge(`Unconfirmed ${runUp({ run_up: change, levels })}`, "warning", waiting)] : []),
  ];
}

export function stateBadges(status) {
  const { move, episode, state, note, breached_limits, marks } = status;
  const [open, events] = [[move, episode].filter(Boolean), eventBadges(status)];
  const label = { quiet: muted("Quiet", note), training: muted("Training", note && sentence(note)) }[state];
  const severity = open.some((it) => it.severity === "critical") && "critical";
  const calm = label ? !events.length && label : badge("Unreadable", "critical", note);
  return h(
    "span.badges.many",
    open.length ? kindBadges(open, severity, marks.stale_since) : calm,
    staleBadge(marks),
    events,
    breached_limits.length > 0 && badge("Over limit", "warning"),
  );
}

/** The grade of the evidence where there is one, and otherwise the verdict. */
export function verdictBadge(verdict, { graded = true } = {}) {
  if (!verdict) return muted(NONE, "No nightly run has judged this yet");
  const grade = graded && EVIDENCE[verdict.evidence];
  return badge(...(grade || VERDICTS[verdict.verdict]), verdict.reason);
}

/** A star marks a change over less or more than the day, where the close of the day before is not known. */
export function dayChange({ symbol, quote, levels, marks }) {
  if (marks?.stale_since) return muted(NONE, `Last priced on ${time(marks.stale_since, "1d", symbol)}`);
  if (!quote?.since) return muted(NONE);
  const tone = toneOf(quote.change ? (quote.change < 0 ? "down" : "up") : null);
  const title = `Since ${quote.whole_day ? `the close of ${time(quote.since, "1d", symbol)}` : time(quote.since)}`;
  return h(`span.${tone}`, { title }, runUp({ run_up: quote.change, levels }), !quote.whole_day && "*");
}

export const ratio = ({ statistic, boundary }) => statistic / boundary;
export const leading = ({ detectors }) => detectors.toSorted((a, b) => ratio(b) - ratio(a))[0];

/** A statistic as a share of its boundary, which is the notch. */
export function meter(reading, tone) {
  const [share, scale] = [ratio(reading), 1.25];
  const width = Math.min(Math.max(share / scale, 0), 1);
  const fill = h(`i.${tone ?? (share >= 0.8 ? toneOf(reading.direction) : "plain")}`, {
    style: `width:${100 * width}%`,
  });
  // Rounded down, so that 100% is never short of the boundary.
  return h("span.meter", h("span.track", fill), h("b", `${count(Math.floor(100 * share))}%`));
}

export function sparkline(closes, tone) {
  if (closes.length < 2) return null;
  const [width, height, low, high] = [110, 24, Math.min(...closes), Math.max(...closes)];
  const y = (close) => (high > low ? 2 + ((height - 4) * (high - close)) / (high - low) : height / 2);
  const points = closes.map(
    (close, i) => `${((width * i) / (closes.length - 1)).toFixed(1)},${y(close).toFixed(1)}`,
  );
  const frame = { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", "aria-hidden": "true" };
  return h(`svg.sparkline.${tone}`, frame, h("path", { d: `M${points.join("L")}` }));
}

/**
 * A column has a `title` and a `cell` function. `style` lists classes: `number` aligns right, and `medium`
 * and `wide` hide it in a panel narrower than that, though the one sorted by counts as `medium`. With `sort`, its heading
 * sorts by that key. `dimmed` picks the rows that need no more attention. On a phone, a column shows the one that is `below`
 * it in small.
 */
export function table(columns, items, empty, { sorting, dimmed } = {}) {
  if (!items.length) return notice(empty);
  const classes = ({ style = "", sort }) =>
    (sort && sort === sorting?.sort ? style.replace(/\bwide(st)?\b/, "medium") : style).replaceAll(" ", ".");
  const keyOf = ({ id, symbol, name, bar, at }) => id ?? JSON.stringify([symbol, name, bar, at]);
  const cell = (column, item) =>
    h(`td.${classes(column)}`, column.cell(item), column.below && h("small.narrow", column.below.cell(item)));
  const row = (item) =>
    h(
      `tr.${dimmed?.(item) ? "handled" : ""}`,
      { "data-key": keyOf(item) },
      columns.map((column) => cell(column, item)),
    );
  const orderOf = ({ sort }) => Boolean(sort) && sort === sorting?.sort && sorting.order;
  const label = (column) => {
    const [{ title, sort }, order] = [column, orderOf(column)];
    const next = order ? { asc: "desc", desc: "asc" }[order] : sort === "symbol" ? "asc" : "desc";
    const text = [title, { asc: " ↑", desc: " ↓" }[order]];
    return sort && sorting ? h("a", { href: changed({ sort, order: next }) }, text) : title;
  };
  const heading = (column) =>
    h(
      `th.${classes(column)}`,
      { title: column.hint, scope: "col", "aria-sort": orderOf(column) && `${orderOf(column)}ending` },
      label(column),
      column.below && h("small.narrow", label(column.below)),
    );
  return h("div.scroll", h("table", h("thead", h("tr", columns.map(heading))), h("tbody", items.map(row))));
}

/** Links that set one parameter. `options` maps each value to its label; "" is the default. The chosen always shows. */
export function chips(name, options, chosen = here().parameters[name] ?? "", cleared = {}) {
  const chip = ([value, label]) =>
    h(
      "a",
      { href: changed({ ...cleared, [name]: value }), "aria-current": value === chosen && "true" },
      label,
    );
  const unlisted = chosen && !Object.hasOwn(options, chosen) ? [[chosen, sentence(chosen.replaceAll("_", " "))]] : [];
  return h("div.chips", [...Object.entries(options), ...unlisted].map(chip));
}

export function pager({ total, offset, items }, size = PAGE_SIZE, name = "offset") {
  if (total <= size && offset === 0) return null;
  const step = (label, to, possible) =>
    possible ? h("a", { href: changed({ [name]: to }) }, label) : muted(label);
  const range = items.length ? `${count(offset + 1)}–${count(offset + items.length)}` : "None";
  return h(
    "div.pager",
    step("← Previous", Math.max(Math.min(offset, total) - size, 0), offset > 0),
    h("span", `${range} of ${count(total)}`),
    step("Next →", offset + size, offset + size < total),
  );
}

/** Rows of [term, value, remark, what the term means]. */
export function facts(rows) {
  const fact = ([term, value, remark, title]) =>
    h("div", h("dt", { title }, term), h("dd", value, remark && h("small", remark)));
  return h("dl.facts", rows.filter(Boolean).map(fact));
}
