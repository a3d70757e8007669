// A book's money and limits, as every view shows them.

import { link } from "../core/address.js";
import { h } from "../core/dom.js";
import { NONE, isNothing, money, navShare, plural, sentence, signedMoney, time } from "../core/format.js";
import { recordOf } from "./alerts.js";
import { badge, meter, muted, panel, toneOf } from "./widgets.js";

export const FIGURES = {
  nav: "Net asset value",
  day_loss: "Day's loss",
  value_at_risk: "Value at risk",
  expected_shortfall: "Expected shortfall",
  gross_exposure: "Gross exposure",
  net_exposure: "Net exposure",
  position_share: "Largest position",
  drawdown: "Drawdown",
  reversal_loss: "Loss if runs reverse",
  episode_share: "Share in episodes",
};
const STATES = {
  over: ["Over limit", "critical"],
  held_open: ["Breach still open", "warning"],
  unknown: ["Limit not checked", "warning"],
};

/** `text` is what to show in place of the amount, in its colour. */
export const profit = (value, text = signedMoney(value)) =>
  isNothing(value) ? text : h(`span.${toneOf(value < 0 ? "down" : "up")}`, text);

export const bookName = (name) => h("a.symbol", { href: link("books", { book: name }) }, h("bdi", name));

export function limitBadge({ limits }) {
  const state = Object.keys(STATES).find((name) => limits.some((limit) => limit.state === name));
  return state && badge(...STATES[state]);
}

export const leavesOut = (number) => number > 0 && h("b.warning.whole", `leaves out ${plural(number, "position")}`);

export function limitPanel({ name: book, limits }, alerts) {
  const row = ({ name, limit, figure, state, is_share, left_out, symbol, text }) => {
    const shown = is_share ? navShare : money;
    const tone = STATES[state]?.[1] ?? "plain";
    const gauge = figure === null ? muted(NONE) : meter({ statistic: figure, boundary: limit }, tone);
    const remark = ["held_open", "unknown"].includes(state) ? `${sentence(text)}.` : leavesOut(left_out);
    const largest = symbol ? [h("bdi", symbol), ": "] : null;
    return h(
      "div",
      { title: sentence(text) },
      h("dt", FIGURES[name] ?? name),
      h("dd", gauge, h("small", largest, `${shown(figure)} of ${shown(limit)}`)),
      remark && h("dd.remark.warning", remark),
    );
  };
  const own = alerts.filter((alert) => alert.book === book).slice(0, 5);
  return (
    limits.length > 0 &&
    panel("Limits", null, h("dl.facts.limits", limits.map(row)), bookAlertList(own, { named: false }))
  );
}

/** Its message, without the book's name that it begins with. */
export const bookAlertText = ({ book, message }) => sentence(message.replace(`Book ${book}: `, ""));

export function bookAlertList(alerts, { named = true } = {}) {
  const state = ({ kind, limit }) =>
    kind === "book_limit" ? STATES.over : [limit === null ? "Limit removed" : "Cleared", "plain"];
  const entry = (alert) =>
    h(
      "li",
      { id: `alert-${alert.id}` },
      h("span.badges", named && bookName(alert.book)),
      badge(...state(alert)),
      h("time", time(alert.ts)),
      h("p", bookAlertText(alert), alert.deliveries && recordOf(alert)),
    );
  return h(`ol.alerts.${named ? "" : "unnamed"}`, alerts.map(entry));
}
