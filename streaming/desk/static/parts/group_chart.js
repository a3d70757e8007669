// A group's index, breadth and correlation on one time axis, with its broad moves shaded.

import { h } from "../core/dom.js";
import { count, fixed, price, time } from "../core/format.js";
import { kindOf } from "../core/kinds.js";
import { notice } from "./widgets.js";

const [WIDTH, HEIGHT, DATES] = [1000, 100, 5];
const FRAME = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" };

export const wholeShare = (share) => `${Math.round(100 * share)}%`;

export function groupChart(points, episodes, bar) {
  if (points.length < 2) return notice("There are too few bars in this range to draw.");
  const [first, last] = [points[0], points.at(-1)].map(({ ts }) => Date.parse(ts));
  const x = (iso) => Math.min(Math.max((WIDTH * (Date.parse(iso) - first)) / (last - first), 0), WIDTH);
  const shades = () =>
    episodes
      .map(({ kind, opened_at, ended_at }) => [kind, x(opened_at), ended_at ? x(ended_at) : WIDTH])
      .filter(([, left, right]) => right > left || (left === WIDTH && Date.parse(episodes[0].opened_at) === last))
      .map(([kind, left, right]) =>
        h(`rect.${kindOf(kind).direction}`, { x: left, width: Math.max(right - left, 2), height: HEIGHT }),
      );
  // Each bar has a strip that reaches halfway to its neighbours, and says its figures.
  const edge = (i) => (i <= 0 ? 0 : i >= points.length ? WIDTH : (x(points[i - 1].ts) + x(points[i].ts)) / 2);
  const strips = (words) =>
    points.map((point, i) =>
      h(
        "rect.strip",
        { x: edge(i).toFixed(2), width: (edge(i + 1) - edge(i)).toFixed(2), height: HEIGHT },
        h("title", `${time(point.ts, bar)}: ${words(point)}`),
      ),
    );
  const row = (name, title, lines, [low, high], spell, words) => {
    const y = (value) => (high > low ? (HEIGHT * (high - value)) / (high - low) : HEIGHT / 2).toFixed(2);
    const path = ([tone, of]) => {
      const known = points.filter((point) => of(point) !== null);
      const steps = known.map((point) => `${x(point.ts).toFixed(1)},${y(of(point))}`);
      return known.length > 0 && h(`path.${tone}`, { d: `M${steps.join("L")}` });
    };
    return [
      h("h3", title),
      h(`svg.${name}`, FRAME, shades(), lines.map(path), strips(words)),
      h("div.heights", [high, (high + low) / 2, low].map((value) => h("span", spell(value)))),
    ];
  };
  const logs = points.map(({ index }) => Math.log(index));
  const widest = Math.max(0.1, ...points.flatMap(({ runup, selloff }) => [runup, selloff]));
  const lowest = Math.min(0, ...points.map(({ correlation }) => correlation ?? 0));
  const date = (_, i) => h("span", time(new Date(first + ((last - first) * i) / (DATES - 1)).toISOString(), bar));
  return h(
    "div.group-chart",
    { role: "img", "aria-label": "Index, breadth and correlation" },
    row(
      "index",
      "Index, on a log scale. Broad moves are shaded.",
      [["plain", ({ index }) => Math.log(index)]],
      [Math.min(...logs), Math.max(...logs)],
      (log) => count(Number(Math.exp(log).toPrecision(3))),
      ({ index }) => price(index),
    ),
    row(
      "breadth",
      ["Members in a ", h("span.up", "run-up"), " and in a ", h("span.down", "sell-off")],
      [
        ["up", ({ runup }) => runup],
        ["down", ({ selloff }) => selloff],
      ],
      [0, Math.ceil(10 * widest) / 10],
      wholeShare,
      ({ runup, selloff }) => `${wholeShare(runup)} in a run-up, ${wholeShare(selloff)} in a sell-off`,
    ),
    row(
      "correlation",
      "Correlation",
      [["plain", ({ correlation }) => correlation]],
      [Math.floor(10 * lowest) / 10, 1],
      fixed,
      ({ correlation }) => (correlation === null ? "not yet known" : fixed(correlation)),
    ),
    h("div.dates", Array.from({ length: DATES }, date)),
  );
}
