// A book's past: its equity curve, and what has changed since the last close.

import { h } from "../core/dom.js";
import { count, day, money, signedMoney, signedShare } from "../core/format.js";
import { FIGURES, profit } from "./book-figures.js";
import { download, facts, muted, notice, panel } from "./widgets.js";

const [WIDTH, HEIGHT, MOST_TRADES] = [1000, 100, 12];

export function curvePanel({ book, curve, month, year }) {
  const period = (name, found, start) =>
    found && [
      curve[0].day > start && curve[0].day === found.first_day ? `${name}, since ${day(found.first_day)}` : name,
      profit(found.pnl),
      found.share !== null && signedShare(found.share),
    ];
  const today = curve.at(-1)?.day ?? "";
  return panel(
    "Equity curve",
    curve.length > 1 && download("book-days", { book }),
    curve.length > 1
      ? [
          drawing(curve),
          facts([
            period("Month to date", month, `${today.slice(0, 8)}01`),
            period("Year to date", year, `${today.slice(0, 5)}01-01`),
          ]),
        ]
      : notice("It begins once a day has closed."),
  );
}

/** Of the profits alone, so that money paid in or out does not move it. Without a net asset value, in money. */
function drawing(curve) {
  const inShares = curve.every(({ nav }) => nav > 0);
  let sum = 0;
  const total = ({ pnl }) => {
    sum += pnl ?? 0;
    return sum;
  };
  const heights = [0, ...curve.map(inShares ? ({ growth }) => growth - 1 : total)];
  const [low, high] = [Math.min(...heights), Math.max(...heights)];
  const y = (height) => (high > low ? (HEIGHT * (high - height)) / (high - low) : HEIGHT / 2).toFixed(2);
  const x = (place) => ((WIDTH * place) / curve.length).toFixed(2);
  const shown = inShares ? signedShare : signedMoney;
  const hover = (point) =>
    h("span", { title: `${day(point.day)}: ${signedMoney(point.pnl)}, net asset value ${money(point.nav)}` });
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" };
  return h(
    "div.curve",
    { role: "img", "aria-label": `${shown(heights.at(-1))} since ${day(curve[0].day)}` },
    h(
      "div.plot",
      h(
        "svg",
        frame,
        h("path.zero", { d: `M0,${y(0)}H${WIDTH}` }),
        h("path", { d: `M${heights.map((height, i) => `${x(i)},${y(height)}`).join("L")}` }),
      ),
      h("div.days", curve.length <= WIDTH / 2 && curve.map(hover)),
    ),
    h("div.heights", h("span", shown(high)), h("span", shown(low))),
    h("div.ends", h("span", day(curve[0].day)), h("span", day(curve.at(-1).day))),
  );
}

export function changesPanel({ last_close, changes, trades }) {
  const change = ([name, amount]) => [FIGURES[name], signedMoney(amount), `from ${money(last_close[name])}`];
  const trade = ({ symbol, before, after }) => [
    h("bdi", symbol),
    `${count(before)} → ${count(after)}`,
    (before === 0 && "new") || (after === 0 && "closed"),
  ];
  const rest = trades.length - MOST_TRADES;
  return (
    (last_close !== null || trades.length > 0) &&
    panel(
      "Since the last close",
      last_close && muted(day(last_close.day)),
      facts([...Object.entries(changes).map(change), ...trades.slice(0, MOST_TRADES).map(trade)]),
      rest > 0 && h("p.footnote", `And ${count(rest)} more quantities, which the audit trail lists.`),
    )
  );
}
