// Zooming a chart and reading its bars by mouse, finger or keyboard. A zoom goes into the address: it can be
// shared, it stays when the bar width changes, and a long history is fetched again in finer detail.

import { changed, here } from "../core/address.js";
import { h, show } from "../core/dom.js";

const [LEAST_DRAG, DOUBLE_TAP_MS, DOUBLE_TAP_DISTANCE, FEWEST_BARS] = [12, 350, 30, 5];
const PRICES_HEIGHT = 280;
const WHOLE = { from: null, to: null };
const element = (id) => document.getElementById(id);
let [chart, cursor, drag, lastTap] = [null, null, null, null];

export const CHART_ATTRIBUTES = { tabindex: 0, "data-chart": "", "aria-describedby": "chart-keys" };

/**
 * Of the chart on the page: its bars' `times`, the `first` and `last` that are known, and `edges`, which
 * says for a width where the bars begin and end. `point` shows the bar at a place, or none, and `words` describes it.
 */
export function control(drawn) {
  chart = { ...drawn, times: drawn.times.map(Date.parse) };
}

export const isZoomed = ({ from, to } = here().parameters) => Boolean(from || to);

/** A stretch that reaches the last close has no end, so that it follows the market. */
function stretch(from, to) {
  const at = (ms) => new Date(ms).toISOString().replace(".000", "");
  const [first, last] = [Date.parse(chart.first), Date.parse(chart.last)];
  const earlier = Math.max(to - Math.max(last, chart.times.at(-1)), 0) || 0;
  const later = Math.max(first - from, 0) || 0;
  return changed({ from: at(from + later - earlier), to: to + later >= last ? null : at(to + later) });
}

function moved(share) {
  const [from, to] = [chart.times[0], chart.times.at(-1)];
  const step = Math.round(share * (to - from || 86_400_000));
  return stretch(from + step, to + step);
}

function widened() {
  const [from, to] = [chart.times[0], chart.times.at(-1)];
  const half = Math.round((to - from || 86_400_000) / 2);
  return stretch(from - half, to + half);
}

function narrowed() {
  const { times } = chart;
  const count = Math.max(Math.floor(times.length / 2), Math.min(FEWEST_BARS, times.length));
  const first = Math.min(Math.max((cursor ?? times.length) - Math.floor(count / 2), 0), times.length - count);
  return stretch(times[first], times[first + count - 1]);
}

/** Call it after `control`, or with `isEmpty` where there is no bar to draw. */
export function zoomButtons(isEmpty = false) {
  const button = (label, title, href) => h("a", { href, title, "aria-label": title }, label);
  return (
    isZoomed() &&
    h(
      "div.chips.zoom",
      !isEmpty && [
        button("←", "Earlier", moved(-0.5)),
        button("−", "Zoom out", widened()),
        button("→", "Later", moved(0.5)),
      ],
      h("a", { href: changed(WHOLE) }, "Reset zoom"),
    )
  );
}

export const zoomHint = () =>
  h(
    "span.hint",
    matchMedia("(pointer: coarse)").matches
      ? "Tap for a bar, drag to zoom, double-tap to return"
      : "Drag to zoom, double-click to return",
  );

/** After a link further down the page has chosen another stretch. */
export function revealChart() {
  if (document.querySelector("[data-chart]")?.getBoundingClientRect().top < -PRICES_HEIGHT) scrollTo(0, 0);
}

function placeAt(frame, x) {
  const [left, right] = chart.edges(frame.width);
  const share = (x - frame.left - left) / (right - left);
  return Math.min(Math.max(Math.floor(share * chart.times.length), 0), chart.times.length - 1);
}

function pointAt(place) {
  cursor = place;
  chart.point(place);
}

function endDrag() {
  element("chart-selection").hidden = true;
  drag = null;
}

// Plotly covers the page while a button is down, so the events are taken from the document.
document.addEventListener("pointerdown", ({ target, clientX, button, isPrimary }) => {
  const area = target.closest?.("[data-chart]");
  endDrag();
  if (!area || !chart || button || !isPrimary) return;
  drag = { frame: area.getBoundingClientRect(), start: clientX };
});

document.addEventListener("pointermove", ({ target, clientX, pointerType }) => {
  if (drag) {
    const { frame, start } = drag;
    const x = Math.min(Math.max(clientX, frame.left), frame.right);
    const box = { left: Math.min(start, x), width: Math.abs(x - start), top: frame.top, height: frame.height };
    for (const [side, pixels] of Object.entries(box)) element("chart-selection").style[side] = `${pixels}px`;
    element("chart-selection").hidden = box.width < LEAST_DRAG;
  } else if (chart?.followsMouse && pointerType === "mouse") {
    const area = target.closest?.("[data-chart]");
    pointAt(area ? placeAt(area.getBoundingClientRect(), clientX) : null);
  }
});

document.addEventListener("pointerup", ({ clientX, timeStamp }) => {
  if (!drag) return;
  const { frame, start } = drag;
  endDrag();
  const [first, last] = [start, clientX].map((x) => placeAt(frame, x)).sort((a, b) => a - b);
  if (Math.abs(clientX - start) >= LEAST_DRAG) {
    if (first < last) location.assign(stretch(chart.times[first], chart.times[last]));
    return;
  }
  const isSecond =
    timeStamp - lastTap?.timeStamp < DOUBLE_TAP_MS && Math.abs(clientX - lastTap.clientX) < DOUBLE_TAP_DISTANCE;
  lastTap = isSecond ? null : { timeStamp, clientX };
  if (isSecond) location.assign(changed(WHOLE));
  else pointAt(first);
});

document.addEventListener("pointercancel", endDrag); // the finger scrolls the page

document.addEventListener("keydown", (event) => {
  const { target, key, shiftKey, ctrlKey, metaKey, altKey } = event;
  if (!chart || !target.matches("[data-chart]") || ctrlKey || metaKey || altKey) return;
  const last = chart.times.length - 1;
  const way = { ArrowLeft: -1, ArrowRight: 1 }[key];
  const zoom = { "+": narrowed, "=": narrowed, "-": widened, Escape: () => changed(WHOLE) }[key];
  const place = way ? (cursor ?? last - way) + way : { Home: 0, End: last }[key];
  if (zoom || (way && shiftKey)) {
    location.assign(zoom ? zoom() : moved(way / 2));
  } else if (place !== undefined) {
    pointAt(Math.min(Math.max(place, 0), last));
    show(element("chart-reading"), chart.words(cursor));
  } else return;
  event.preventDefault();
});

addEventListener("hashchange", () => (cursor = null));
