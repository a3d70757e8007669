// A symbol's price, detectors and risk on one time axis. The axis counts bars, so closed markets leave no gaps.
// Plotly reads markup in its labels, so no symbol or other text from a feed is ever given to it.

import { h } from "./dom.js";
import { DETECTORS, RISK_FIGURES, figure, fixed, isDaily, price, time, timeParts } from "./format.js";
import { notice, toneOf } from "./widgets.js";

const [PRICE_HEIGHT, ROW_HEIGHT, TITLE_HEIGHT, AXIS_HEIGHT] = [270, 72, 28, 28];
let plotly = null;
let [wanted, drawn] = [null, null];

/** The element that `drawCharts` fills once it is on the page. */
export function chartArea(detail, episodes) {
  if (!detail.recent_bars.length) return notice("There is no closed bar to draw.");
  wanted = { bars: detail.recent_bars, status: detail.status, episodes };
  return h("div", {
    id: "charts",
    "data-drawn-elsewhere": "",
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
  await (plotly ??= loadPlotly());
  const style = getComputedStyle(element);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const content = JSON.stringify([wanted, colour("text"), element.clientWidth]);
  if (content === drawn?.content) return;
  drawn = { element, content };
  const { data, layout } = figureOf(wanted, colour, element.clientWidth);
  layout.font = { family: style.fontFamily, size: 11, color: colour("muted") };
  element.style.height = `${layout.height}px`;
  await Plotly.react(element, data, layout, {
    displayModeBar: false,
    showTips: false,
    doubleClick: "autosize",
  });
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

function figureOf({ bars, status, episodes }, colour, width) {
  const x = labels(bars, status.bar);
  const rows = [
    priceRow(bars, colour),
    ...detectorRows(bars, colour),
    ...riskRows(bars, status, colour, width),
  ];
  const height = rows.reduce((sum, row) => sum + row.height + TITLE_HEIGHT, 0);
  const marks = episodeMarks(bars, episodes, colour);
  const layout = {
    width,
    height: height + AXIS_HEIGHT,
    margin: { l: 14, r: 58, t: 0, b: AXIS_HEIGHT },
    paper_bgcolor: colour("panel"),
    plot_bgcolor: colour("panel"),
    showlegend: false,
    uirevision: `${status.bar}:${status.symbol}`,
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    hovermode: "x unified",
    hoversubplots: "axis",
    hoverlabel: { bgcolor: colour("raised"), bordercolor: colour("line"), font: { color: colour("text") } },
    grid: { rows: rows.length, columns: 1 },
    xaxis: {
      type: "category",
      anchor: `y${rows.length}`,
      gridcolor: colour("line"),
      spikecolor: colour("muted"),
      spikethickness: 1,
      tickangle: 0,
      ticklabelstandoff: 6,
      ...ticks(bars, status.bar, Math.max(3, Math.floor(width / 130))),
    },
    shapes: marks.shapes,
    annotations: marks.annotations,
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
    }));
  });
  return { data, layout };
}

const hover = (texts) => ({ text: texts, hovertemplate: "%{text}<extra></extra>" });
const titled = (title, remark) => `<b>${title}</b>${remark ? `  ${remark}` : ""}`;

function priceRow(bars, colour) {
  const y = bars.map((bar) => bar.adjusted_close);
  const isAdjusted = bars.some((bar) => bar.adjusted_close !== bar.close);
  const trace = {
    y,
    line: { color: colour("text"), width: 1.6 },
    ...hover(y.map((close) => `Price ${price(close)}`)),
  };
  return {
    title: titled("Price", isAdjusted && "adjusted for splits and dividends"),
    height: PRICE_HEIGHT,
    traces: [trace],
  };
}

function detectorRows(bars, colour) {
  return Object.entries(DETECTORS).flatMap(([name, label]) => {
    const readings = bars.map((bar) => bar.detectors.find((reading) => reading.name === name));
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
    const y = bars.map((bar) => bar[name]);
    const isDefined = y.some((value) => value !== null);
    const trace = {
      y,
      line: { color: colour("accent"), width: 1.3 },
      ...hover(y.map((value) => `${RISK_FIGURES[name]} ${figure(value)}`)),
    };
    // The index grows without bound as the mean return nears zero.
    const scale =
      name === "as_index" ? { type: "log", dtick: logStep(y), tickformat: ".3~g" } : { rangemode: "tozero" };
    return {
      title: titled(RISK_FIGURES[name], risk[name] === null && reason),
      height: isDefined ? ROW_HEIGHT : 2,
      axis: isDefined ? scale : { visible: false },
      traces: [trace],
    };
  });
}

function logStep(values) {
  const defined = values.filter((value) => value > 0);
  const decades = Math.log10(Math.max(...defined) / Math.min(...defined));
  return decades > 1.3 ? Math.ceil(decades / 3) : decades > 0.7 ? "D2" : undefined;
}

/** Light from the estimated start, and darker from the alert to the end. */
function episodeMarks(bars, episodes, colour) {
  const times = bars.map((bar) => Date.parse(bar.ts));
  const place = (iso) =>
    Date.parse(iso) < times[0] ? -0.5 : times.findLastIndex((ts) => ts <= Date.parse(iso));
  const [shapes, annotations] = [[], []];
  for (const episode of episodes) {
    const [start, opened] = [place(episode.started_at), place(episode.opened_at ?? episode.started_at)];
    const end = episode.ended_at ? place(episode.ended_at) : bars.length - 0.5;
    if (end < 0) continue;
    const [tone, upright] = [colour(episode.kind), { yref: "paper", y0: 0, y1: 1, layer: "below" }];
    const band = (name, x0, x1, opacity) => ({
      ...upright,
      name,
      type: "rect",
      x0,
      x1,
      opacity,
      fillcolor: tone,
      line: { width: 0 },
    });
    shapes.push(band("run-up", start, opened, 0.06), band("episode", opened, end, 0.14));
    if (start >= 0) {
      shapes.push({
        ...upright,
        name: "start",
        type: "line",
        x0: start,
        x1: start,
        line: { color: tone, width: 1, dash: "dot" },
      });
    }
    if (opened >= 0 && episode.opened_at) {
      const point = {
        x: opened,
        y: bars[opened].adjusted_close,
        ax: -26,
        ay: episode.kind === "bubble" ? -26 : 26,
      };
      annotations.push({
        ...point,
        text: "alert",
        arrowcolor: tone,
        arrowhead: 6,
        arrowwidth: 1.2,
        font: { color: tone },
      });
    }
  }
  return { shapes, annotations };
}

/** Each bar's name on the axis, which must be unique: days in another time zone can share a UTC date. */
function labels(bars, width) {
  const names = bars.map((bar) => time(bar.ts, width));
  return new Set(names).size === names.length ? names : bars.map((bar) => bar.ts);
}

/** Ticks on the first bars of the longest calendar unit that gives a few of them. */
function ticks(bars, width, most) {
  const parts = bars.map((bar) => timeParts(bar.ts));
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
