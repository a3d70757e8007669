// A symbol's price, detectors and risk on one time axis. The axis counts bars, so closed markets leave no gaps.
// Plotly reads markup in its labels, so no symbol or other text from a feed is ever given to it.

import { amount } from "../core/amounts.js";
import { h } from "../core/dom.js";
import {
  DETECTORS,
  KINDS,
  RISK_FIGURES,
  clock,
  figure,
  fixed,
  isDaily,
  price,
  time,
  timeParts,
  widthSeconds,
} from "../core/format.js";
import { kindTitle } from "../core/kinds.js";
import { CHART_ATTRIBUTES, control } from "./chart_controls.js";
import { notice, toneOf } from "./widgets.js";

const [PRICE_HEIGHT, ROW_HEIGHT, TITLE_HEIGHT, AXIS_HEIGHT] = [330, 60, 26, 28];
const [LEFT, RIGHT] = [14, 58];
let plotly = null;
let [wanted, drawn] = [null, null];

/** Only the bars that Redis holds have detectors and risk figures. */
export const hasReadings = (bars) => 2 * bars.filter((bar) => bar.detectors).length > bars.length;

/** The element that `drawCharts` fills once it is on the page. */
export function chartArea({ bars, status, episodes, events, logarithmic, first, last }) {
  if (!bars.length)
    return notice(status.bars ? "There is no bar in this range." : "There is no closed bar to draw.");
  const marked = events.map(({ ts, kind, direction }) => ({ ts, kind, direction }));
  wanted = { bars, status, episodes, events: marked, logarithmic };
  control({
    times: bars.map((bar) => bar.ts),
    first,
    last,
    edges: (width) => [LEFT, width - RIGHT],
    point,
    words: (place) => `${time(bars[place].ts, status.bar)}: ${price(bars[place].adjusted_close)}`,
  });
  return h("div", {
    id: "charts",
    "data-drawn-elsewhere": "",
    ...CHART_ATTRIBUTES,
    role: "img",
    "aria-label": "Price, detectors and risk",
  });
}

export async function drawCharts() {
  const element = document.getElementById("charts");
  if (drawn && drawn.element !== element) {
    Plotly.purge(drawn.element);
    drawn = null;
  }
  if (!element) return;
  plotly ??= loadPlotly();
  await plotly;
  const style = getComputedStyle(element);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const content = JSON.stringify([wanted, colour("text"), element.clientWidth, clock()]);
  if (content === drawn?.content) return;
  drawn = { element, content };
  const { data, layout } = figureOf(wanted, colour, element.clientWidth);
  layout.font = { family: style.fontFamily, size: 11, color: colour("muted") };
  element.style.height = `${layout.height}px`;
  await Plotly.react(element, data, layout, { displayModeBar: false, showTips: false, doubleClick: false });
}

function point(place) {
  const element = document.getElementById("charts");
  if (element && drawn?.element === element) Plotly.Fx.hover(element, { xval: place }, "xy");
}

/** Its script is large, so only a view with charts waits for it. */
function loadPlotly() {
  return new Promise((resolve, reject) => {
    const script = h("script", { src: "plotly.min.js" });
    script.onload = resolve;
    script.onerror = () => {
      plotly = null;
      reject(new Error("the charts' script did not load"));
    };
    document.head.append(script);
  });
}

function figureOf({ bars, status, episodes, events, logarithmic }, colour, width) {
  const x = labels(bars, status.bar);
  const marks = episodeMarks(bars, episodes, colour);
  const isDetailed = hasReadings(bars);
  const rows = [
    priceRow(
      bars,
      [...marks.alerts, ...eventMarks(bars, events, status.bar)],
      logarithmic,
      colour,
      isDetailed,
    ),
    ...volumeRows(bars, colour),
    ...(isDetailed ? [...detectorRows(bars, colour), ...riskRows(bars, status, colour, width)] : []),
  ];
  const height = rows.reduce((sum, row) => sum + row.height + TITLE_HEIGHT, 0);
  const layout = {
    width,
    height: height + AXIS_HEIGHT,
    margin: { l: LEFT, r: RIGHT, t: 0, b: AXIS_HEIGHT },
    paper_bgcolor: colour("panel"),
    plot_bgcolor: colour("panel"),
    showlegend: false,
    bargap: bars.length > 300 ? 0 : 0.2,
    dragmode: false,
    hovermode: "x unified",
    hoversubplots: "axis",
    hoverlabel: { bgcolor: colour("raised"), bordercolor: colour("line"), font: { color: colour("text") } },
    grid: { rows: rows.length, columns: 1 },
    xaxis: {
      type: "category",
      fixedrange: true,
      categoryorder: "array",
      categoryarray: x,
      range: [-0.5 - bars.length / 200, bars.length * 1.005 - 0.5],
      anchor: rows.length > 1 ? `y${rows.length}` : "y",
      gridcolor: colour("line"),
      spikecolor: colour("muted"),
      spikethickness: 1,
      tickangle: 0,
      ticklabelstandoff: 6,
      ...ticks(bars, status.bar, Math.max(3, Math.floor(width / 130))),
    },
    shapes: marks.shapes,
    annotations: [],
  };
  let top = height;
  const data = rows.flatMap((row, i) => {
    const suffix = i ? i + 1 : "";
    top -= TITLE_HEIGHT;
    layout[`yaxis${suffix}`] = {
      domain: [(top - row.height) / height, top / height],
      side: "right",
      ticklabelstandoff: 6,
      fixedrange: true,
      gridcolor: colour("line"),
      zeroline: false,
      nticks: i ? 4 : 7,
      exponentformat: "e",
      separatethousands: true,
      ...row.axis,
    };
    const place = { xref: "paper", yref: "paper", x: 0, y: top / height, xanchor: "left", yanchor: "bottom" };
    layout.annotations.push({
      ...place,
      text: row.title,
      showarrow: false,
      font: { color: colour("text"), size: 12 },
    });
    top -= row.height;
    return row.traces.map((trace) => ({
      mode: bars.length > 1 ? "lines" : "markers",
      x,
      yaxis: `y${suffix}`,
      ...trace,
      ...(trace.places && { x: trace.places.map((place) => x[place]) }),
    }));
  });
  return { data, layout };
}

const hover = (texts) => ({ text: texts, hovertemplate: "%{text}<extra></extra>" });
const titled = (title, remark) => `<b>${title}</b>${remark ? `  ${remark}` : ""}`;

function priceRow(bars, alerts, logarithmic, colour, isDetailed) {
  const y = bars.map((bar) => bar.adjusted_close);
  const isAdjusted = bars.some((bar) => bar.close !== undefined && bar.adjusted_close !== bar.close);
  const texts = bars.map((bar, i) =>
    bar.isOpen
      ? `Open bar: last ${price(bar.close)}, from ${price(bar.low)} to ${price(bar.high)}`
      : `Price ${price(y[i])}`,
  );
  for (const { place, kind } of alerts) texts[place] += `<br>${kindTitle(kind)} alert`;
  const closed = bars.filter((bar) => !bar.isOpen).length;
  const line = {
    places: [...bars.keys()].slice(0, closed),
    y: y.slice(0, closed),
    line: { color: colour("text"), width: bars.length > 800 ? 1.1 : 1.6 },
    ...hover(texts),
  };
  const places = closed < bars.length ? [...bars.keys()].slice(Math.max(closed - 1, 0)) : [];
  const open = {
    mode: "lines+markers",
    places,
    y: places.map((place) => y[place]),
    line: { color: colour("text"), width: 1.4, dash: "3px,3px" },
    marker: {
      size: places.map((place) => (place < closed ? 0 : 9)),
      symbol: "circle-open",
      color: colour("text"),
    },
    ...hover(places.map((place) => (place < closed ? "" : texts[place]))),
  };
  const marks = {
    mode: "markers",
    places: alerts.map(({ place }) => place),
    y: alerts.map(({ place }) => y[place]),
    marker: {
      size: alerts.map(({ kind }) => (kind in KINDS ? (alerts.length > 20 ? 8 : 11) : 8)),
      symbol: alerts.map(({ kind, direction }) => (kind in KINDS ? `triangle-${direction}` : "diamond")),
      color: alerts.map(({ direction }) => colour(direction)),
      line: { color: colour("panel"), width: 1 },
    },
    hoverinfo: "skip",
  };
  return {
    title: titled("Price", isAdjusted && "adjusted for splits and dividends"),
    height: isDetailed ? PRICE_HEIGHT : 1.4 * PRICE_HEIGHT,
    axis: logarithmic ? logAxis(y) : { type: "linear", exponentformat: "none" },
    traces: [line, marks, open],
  };
}

function volumeRows(bars, colour) {
  if (!bars.some((bar) => bar.volume > 0)) return [];
  const columns = {
    type: "bar",
    y: bars.map((bar) => bar.volume),
    marker: { color: colour("muted"), opacity: bars.map((bar) => (bar.isOpen ? 0.4 : 0.8)) },
    textposition: "none",
    ...hover(
      bars.map(({ volume, isOpen }) =>
        volume === null ? "" : `Volume ${amount(volume)}${isOpen ? " so far" : ""}`,
      ),
    ),
  };
  return [{ title: titled("Volume"), height: ROW_HEIGHT, axis: { tickformat: "~s" }, traces: [columns] }];
}

/** Each on the bar that it fell in, or where the bars are thinned on the next that is drawn. */
function eventMarks(bars, events, width) {
  const times = bars.map((bar) => Date.parse(bar.ts));
  return events
    .filter(({ ts }) => Date.parse(ts) > times[0] - 1000 * widthSeconds(width))
    .map((event) => ({ ...event, place: times.findIndex((ts) => ts >= Date.parse(event.ts)) }))
    .filter(({ place }) => place >= 0);
}

function detectorRows(bars, colour) {
  return Object.entries(DETECTORS).flatMap(([name, label]) => {
    const readings = bars.map((bar) => bar.detectors?.find((reading) => reading.name === name));
    if (!readings.some(Boolean)) return [];
    // Each stretch begins at the point before it, so that the line is unbroken where its direction turns.
    const statistic = (direction) => ({
      y: readings.map((reading, i) =>
        [reading, readings[i + 1]].some((r) => r?.direction === direction) ? reading?.statistic : null,
      ),
      line: { color: colour(toneOf(direction)), width: 1.3 },
      hoverinfo: "skip",
    });
    const boundary = {
      y: readings.map((reading) => reading?.boundary),
      line: { color: colour("muted"), width: 1.2, dash: "3px,3px" },
      ...hover(
        readings.map(
          (r) => r && `${label} ${fixed(r.statistic)} ${r.direction}, boundary ${fixed(r.boundary)}`,
        ),
      ),
    };
    return [
      { title: titled(label), height: ROW_HEIGHT, traces: [boundary, statistic("up"), statistic("down")] },
    ];
  });
}

function riskRows(bars, { risk }, colour, width) {
  const reason = width > 480 ? `undefined now: ${risk.reason}` : "undefined now";
  return ["as_index", "epm"].map((name) => {
    const y = bars.map((bar) => bar[name] ?? null);
    const isDefined = y.some((value) => value !== null);
    const trace = {
      y,
      line: { color: colour("accent"), width: 1.3 },
      ...hover(y.map((value) => `${RISK_FIGURES[name]} ${figure(value)}`)),
    };
    // The index grows without bound as the mean return nears zero.
    const scale = name === "as_index" ? logAxis(y, 3) : { rangemode: "tozero" };
    return {
      title: titled(RISK_FIGURES[name], risk[name] === null && reason),
      height: isDefined ? ROW_HEIGHT : 2,
      axis: isDefined ? scale : { visible: false },
      traces: [trace],
    };
  });
}

function logAxis(values, most = 9) {
  const defined = values.filter((value) => value > 0);
  const decades = Math.log10(Math.max(...defined) / Math.min(...defined));
  const dtick =
    3 * decades > most + 1
      ? Math.ceil(decades / most)
      : decades > most / 7
        ? "D2"
        : most > 3 && decades > 0.5
          ? "D1"
          : undefined;
  return { type: "log", dtick, tickformat: ",.6~r" };
}

/**
 * One shade for each bar, however many episodes overlap: dark while one was open, and light from the estimated
 * start of one that is still open. `episodes` are newest first.
 */
function episodeMarks(bars, episodes, colour) {
  const times = bars.map((bar) => Date.parse(bar.ts));
  const place = (iso) => times.findLastIndex((ts) => ts <= Date.parse(iso));
  const shades = bars.map(() => null);
  const paint = (from, to, name, direction) => {
    if (Date.parse(from) > times.at(-1)) return;
    const [first, last] = [Math.max(place(from), 0), to ? place(to) : bars.length - 1];
    if (last >= 0) shades.fill(`${name} ${direction}`, first, Math.max(last + !to, first + 1));
  };
  for (const { started_at, ended_at, direction } of episodes) {
    if (!ended_at) paint(started_at, null, "start", direction);
  }
  for (const { started_at, opened_at, ended_at, direction } of episodes.toReversed()) {
    paint(opened_at ?? started_at, ended_at, "episode", direction);
  }
  const edges = [...shades.keys(), bars.length].filter((i) => shades[i] !== shades[i - 1]);
  const shapes = edges.slice(0, -1).flatMap((x0, i) => {
    if (!shades[x0]) return [];
    const [name, direction] = shades[x0].split(" ");
    const look = {
      fillcolor: colour(direction),
      opacity: name === "start" ? 0.07 : 0.18,
      line: { width: 0 },
    };
    return [
      { name, type: "rect", x0, x1: edges[i + 1], yref: "paper", y0: 0, y1: 1, layer: "below", ...look },
    ];
  });
  const alerts = episodes
    .filter(({ opened_at }) => Date.parse(opened_at) >= times[0] && Date.parse(opened_at) <= times.at(-1))
    .map(({ opened_at, kind, direction }) => ({ place: place(opened_at), kind, direction }));
  return { shapes, alerts };
}

/** Each bar's name on the axis, which must be unique: an hour comes twice when the clocks go back. */
function labels(bars, width) {
  const names = bars.map((bar) => time(bar.ts, width));
  const seen = new Map();
  return names.map((name) => name + "\u200b".repeat(seen.set(name, (seen.get(name) ?? -1) + 1).get(name)));
}

/** Ticks on the first bars of the longest calendar unit that gives a few of them. */
export function ticks(bars, width, most) {
  const parts = bars.map((bar) => timeParts(bar.ts, width));
  const units = [
    (t) => `${t.year}`,
    (t) => `${t.month} ${t.year}`,
    (t) => `${t.day} ${t.month}`,
    ...(isDaily(width) ? [] : [(t) => `${t.minutes.slice(0, 2)}:00`, (t) => t.minutes, (t) => t.seconds]),
  ];
  const firsts = (unit) => parts.flatMap((t, i) => (i && unit(t) !== unit(parts[i - 1]) ? [i] : []));
  const unit = units.find((each) => firsts(each).length >= 3) ?? units.at(-1);
  const step = Math.ceil(firsts(unit).length / most);
  const chosen = firsts(unit).filter((_, i) => i % step === 0);
  return { tickvals: chosen, ticktext: chosen.map((i) => unit(parts[i])) };
}
