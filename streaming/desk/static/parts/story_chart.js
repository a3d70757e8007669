// A story's chart: the price with its milestones, and the volume. It is plain SVG, so that it prints and can be
// saved with the page. The axis counts bars, so closed markets leave no gaps.

import { amount } from "../core/amounts.js";
import { h, show } from "../core/dom.js";
import { price, runUp, time } from "../core/format.js";
import { kindTitle } from "../core/kinds.js";
import { CHART_ATTRIBUTES, control, zoomHint } from "./chart_controls.js";
import { ticks } from "./charts.js";

export const MILESTONES = {
  start: "Start",
  first_alert: "First alert",
  peak: "Peak",
  end: "End",
  last_close: "Last close",
};
const [LEFT, RIGHT, TOP, AXIS, VOLUME, GAP] = [12, 58, 12, 24, 64, 22];
const [LINE, WIDE_RANGE] = [15, 5];
const ruler = document.createElement("canvas").getContext("2d");

export const milestoneTitle = ({ name }, { direction }) =>
  name === "peak" && direction === "down" ? "Low" : MILESTONES[name];

/** The bars of `history`, then any that are open. Where none is kept of the story, its milestones stand in. */
function pointsOf(history, milestones) {
  const closed = history.times.map((ts, i) => ({
    ts,
    close: history.closes[i],
    volume: history.volumes[i],
  }));
  const bars = [
    ...closed,
    ...history.open_bars.map((bar) => ({ ...bar, close: bar.adjusted_close, isOpen: true })),
  ];
  const at = new Map(bars.map((bar) => [Date.parse(bar.ts), bar]));
  // The closes are on today's basis, and the milestones on that of the story's end.
  const shared = milestones.findLast((it) => at.has(Date.parse(it.ts)) && it.price);
  const basis = shared ? at.get(Date.parse(shared.ts)).close / shared.price : 1;
  for (const { ts, price: paid } of milestones) {
    if (!at.has(Date.parse(ts))) at.set(Date.parse(ts), { ts, close: paid * basis });
  }
  const points = [...at].map(([ms, bar]) => ({ ...bar, ms })).sort((a, b) => a.ms - b.ms);
  return { points, isAdjusted: Math.abs(basis - 1) > 1e-3 };
}

function priceScale(points, levels, height) {
  const [low, high] = [Math.min, Math.max].map((pick) => pick(...points.map((it) => it.close)));
  const isLog = !levels && low > 0 && high > WIDE_RANGE * low;
  const [to, back] = isLog ? [Math.log, Math.exp] : [Number, Number];
  const room = (to(high) - to(low) || Math.abs(to(high)) || 1) * 0.2; // for the labels
  const [bottom, top] = [to(low) - room, to(high) + room];
  const y = (value) => TOP + (height * (top - to(value))) / (top - bottom);
  const round = (decade) => [1, 2, 5].map((it) => it * 10 ** decade);
  const decade = Math.floor(Math.log10(isLog ? back(bottom) : (top - bottom) / 7));
  const step = [...round(decade), 10 ** (decade + 1)].find((it) => (top - bottom) / it <= 7);
  const values = Array.from({ length: 9 }, (_, i) =>
    isLog ? round(decade + i) : (Math.ceil(bottom / step) + i) * step,
  );
  const isShown = (value) => y(value) > TOP + 6 && y(value) < TOP + height - 6 && (levels || value > 0);
  return { y, isLog, lines: values.flat().filter(isShown) };
}

function textWidth(text, font) {
  ruler.font = `${font} ${getComputedStyle(document.body).fontFamily}`;
  return ruler.measureText(text).width;
}

/** Each label goes to the nearest free place around its point, and keeps off the price's line if it can. */
function placeLabels(marks, course, { width, height }) {
  const taken = marks.map(({ x, y }) => ({ x: x - 6, y: y - 6, width: 12, height: 12 }));
  const overlap = (a, b) =>
    a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const place = (mark) => {
    const size = {
      width: Math.max(textWidth(mark.title, "650 12px"), textWidth(mark.date, "11px")) + 11,
      height: 2 * LINE + 6,
    };
    const places = [12, 40, 76, 116].flatMap((far) =>
      [-1, 0, 1].flatMap((across) =>
        [-1, 0, 1].map((down) => ({
          ...size,
          x: clamp(
            mark.x - size.width / 2 + across * (size.width / 2 + far),
            LEFT,
            width - RIGHT - size.width,
          ),
          y: clamp(
            mark.y - size.height / 2 + down * (size.height / 2 + far),
            TOP,
            TOP + height - size.height,
          ),
          far: far + 4 * Math.abs(across),
        })),
      ),
    );
    const cost = (box) =>
      box.far +
      1000 * taken.filter((it) => overlap(box, it)).length +
      (course.some((it) => overlap(box, it)) ? 150 : 0);
    const best = places.reduce((a, b) => (cost(b) < cost(a) ? b : a));
    taken.push(best);
    return {
      ...mark,
      box: best,
      anchor: [clamp(mark.x, best.x, best.x + best.width), clamp(mark.y, best.y, best.y + best.height)],
    };
  };
  return marks.toSorted((a, b) => (b.name === "peak") - (a.name === "peak")).map(place);
}

const tenth = (value) => value.toFixed(1);
const path = (points) => `M${points.map(({ x, y }) => `${tenth(x)},${tenth(y)}`).join("L")}`;

/**
 * `detail` is an answer of /api/story, and `history` one of /api/history. Only what lies between `from` and `to` is
 * marked. Null if there is nothing to draw.
 */
export function storyChart({ story, milestones, alerts }, history, width, { from, to }) {
  const { levels, direction } = story;
  const bar = history.bar ?? story.bar;
  const isInView = ({ ts }) => !(Date.parse(ts) < Date.parse(from) || Date.parse(ts) > Date.parse(to));
  const { points, isAdjusted } = pointsOf(history, milestones.filter(isInView));
  if (!points.length) return null;
  const hasVolume = points.some((it) => it.volume > 0);
  const height = width < 600 ? 280 : 360;
  const bottom = TOP + height + (hasVolume ? GAP + VOLUME : 0);
  const { y, isLog, lines } = priceScale(points, levels, height);
  const step = (width - LEFT - RIGHT) / points.length;
  for (const [i, point] of points.entries())
    Object.assign(point, { x: LEFT + step * (i + 0.5), y: y(point.close) });
  const pointAt = (iso) => points.find((it) => it.ms >= Date.parse(iso)) ?? points.at(-1);
  const marks = milestones.map((it) => ({
    ...pointAt(it.ts),
    name: it.name,
    isInView: isInView(it),
    title: `${milestoneTitle(it, story)} ${it.name === "start" ? price(it.price) : runUp({ run_up: it.change, levels })}`,
    date: time(it.ts, story.bar),
  }));
  const mark = (name) => marks.find((it) => it.name === name);
  const [start, peak, last] = [mark("start"), mark("peak"), marks.at(-1)];
  const course = points.slice(1).map((it, i) => ({
    x: points[i].x,
    y: Math.min(it.y, points[i].y),
    width: step,
    height: Math.abs(it.y - points[i].y) + 1,
  }));
  // A story that is at its peak needs one label there, not two.
  const labelled = marks.filter((it) => it.isInView && (it.name !== "last_close" || it.ms !== peak.ms));
  const band = (style, from, to) =>
    h(`rect.${style}`, {
      x: tenth(from),
      y: TOP,
      width: tenth(Math.max(to - from, 1)),
      height: bottom - TOP,
    });
  const closed = points.filter((it) => !it.isOpen);
  const open = points.slice(Math.max(points.findIndex((it) => it.isOpen) - 1, 0));
  const { tickvals, ticktext } = ticks(points, bar, Math.max(3, Math.floor(width / 130)));
  control({
    times: points.map((it) => it.ts),
    first: history.first,
    last: history.last,
    edges: (shown) => [LEFT, width - RIGHT].map((x) => (x * shown) / width),
    point: (place) => point(points[place], bar),
    words: (place) => readingOf(points[place], bar),
    followsMouse: true,
  });
  return [
    h(
      `svg.story-chart.${direction}`,
      {
        viewBox: `0 0 ${width} ${bottom + AXIS}`,
        ...CHART_ATTRIBUTES,
        role: "img",
        "aria-label": marks.map((it) => `${it.title}, ${it.date}`).join("; "),
      },
      band("move", start.x, peak.x),
      band("after", peak.x, story.ended_at ? last.x : points.at(-1).x),
      lines.map((value) => [
        h("path.grid", { d: `M${LEFT},${tenth(y(value))}H${width - RIGHT}` }),
        h("text", { x: width - RIGHT + 6, y: tenth(y(value) + 4) }, amount(value, 6)),
      ]),
      tickvals.map((i, n) => [
        h("path.grid", { d: `M${tenth(points[i].x)},${TOP}V${bottom}` }),
        h("text.centred", { x: tenth(Math.max(points[i].x, 32)), y: bottom + 16 }, ticktext[n]),
      ]),
      hasVolume && volumeRow(points, step, bottom, width),
      closed.length > 0 && h("path.price", { d: path(closed) }),
      closed.length < points.length && h("path.price.open", { d: path(open) }),
      alerts.items
        .filter((it) => it.id !== story.id && !it.outcome && isInView(it))
        .map((it) => alertMark(it, pointAt(it.ts))),
      placeLabels(labelled, course, { width, height }).map(label),
      h("path.pointer", { id: "story-pointer", "data-drawn-elsewhere": "", "data-bottom": bottom }),
    ),
    h(
      "div.legend.footnote",
      h(
        "span",
        `Closes of ${bar} bars${isAdjusted ? ", adjusted for later splits" : ""}${isLog ? ", on a log scale" : ""}`,
      ),
      h("span", h(`i.${direction}`), "the move"),
      h("span", "◆ other alerts"),
      closed.length < points.length && h("span", h("i.boundary"), "open bar"),
      !hasVolume && h("span", "No volume is known"),
      zoomHint(),
      h("span.readout", { id: "story-readout", "data-drawn-elsewhere": "" }),
    ),
  ];
}

function volumeRow(points, step, bottom, width) {
  const most = Math.max(...points.map((it) => it.volume ?? 0));
  const column = ({ x, volume }) =>
    `M${tenth(x)},${bottom}v${tenth(-Math.max((VOLUME * volume) / most, 0.5))}`;
  const columns = (isOpen) =>
    h(`path.volume.${isOpen ? "open" : ""}`, {
      d: points
        .filter((it) => it.volume > 0 && Boolean(it.isOpen) === isOpen)
        .map(column)
        .join(""),
      "stroke-width": tenth(Math.min(Math.max(0.75 * step, 1), 18)),
    });
  return [
    h("text.name", { x: LEFT + 2, y: bottom - VOLUME - 5 }, "Volume"),
    h("text", { x: width - RIGHT + 6, y: bottom - VOLUME + 8 }, amount(most)),
    columns(false),
    columns(true),
  ];
}

const alertMark = (alert, { x, y }) =>
  h(
    `path.alert.${alert.direction ?? "warning"}`,
    { d: `M${tenth(x)},${tenth(y - 4.5)}l4.5,4.5l-4.5,4.5l-4.5,-4.5z` },
    h("title", kindTitle(alert.kind)),
  );

function label({ name, title, date, x, y, box, anchor }) {
  const text = (style, line, words) =>
    h(`text.${style}`, { x: tenth(box.x + 5), y: tenth(box.y + line * LINE) }, words);
  return h(
    `g.milestone.${name}`,
    h("path.leader", { d: `M${tenth(x)},${tenth(y)}L${anchor.map(tenth)}` }),
    h("rect", { x: tenth(box.x), y: tenth(box.y), width: tenth(box.width), height: box.height, rx: 4 }),
    text("name", 1, title),
    text("date", 2, date),
    h("circle", { cx: tenth(x), cy: tenth(y), r: 4.5 }),
  );
}

function readingOf({ ts, isOpen, close, volume }, bar) {
  const traded = volume > 0 ? `, volume ${amount(volume)}` : "";
  return `${time(ts, bar)}${isOpen ? " (open)" : ""}: ${price(close)}${traded}`;
}

function point(near, bar) {
  const pointer = document.getElementById("story-pointer");
  if (!pointer) return;
  pointer.setAttribute("d", near ? `M${tenth(near.x)},${TOP}V${pointer.dataset.bottom}` : "");
  show(document.getElementById("story-readout"), near && readingOf(near, bar));
}
