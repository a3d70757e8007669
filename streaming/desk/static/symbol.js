// One symbol: its charts, its readings and risk, and what has happened to it.

import { link, symbolLink } from "./address.js";
import { get } from "./api.js";
import { chartArea } from "./charts.js";
import { EPISODE, alertList } from "./columns.js";
import { h } from "./dom.js";
import {
  DETECTORS,
  RISK_FIGURES,
  between,
  count,
  figure,
  fixed,
  price,
  probability,
  runUp,
  sentence,
  time,
} from "./format.js";
import { missedList } from "./nightly.js";
import {
  arrow,
  badge,
  episodeBadges,
  facts,
  meter,
  more,
  muted,
  notice,
  panel,
  stateBadges,
  table,
  verdictBadge,
} from "./widgets.js";

export async function symbolView({ symbol = "", width }) {
  const detail = await get("symbol", { symbol, bar: width });
  const { status } = detail;
  const bars = detail.recent_bars.length;
  const own = { symbol, bar: status.bar };
  const [episodes, alerts] = await Promise.all([
    get("episodes", { ...own, limit: 50 }),
    get("alerts", { ...own, limit: 8 }),
  ]);
  const { kind, move, start, opened, peak, end, length, verdict } = EPISODE;
  return [
    heading(detail),
    detail.problems.map((problem) => h("p.panel.notice.critical", problem)),
    h(
      "div.columns",
      h(
        "div.stack",
        panel(
          bars > 1 ? `Last ${count(bars)} bars` : "Recent bars",
          bars > 0 && legend(),
          chartArea(detail, episodes.items),
        ),
        panel(
          "Episodes",
          more(episodes.total, episodes.items.length, link("episodes", own)),
          table([kind, move, start, opened, peak, end, length, verdict], episodes.items, "None so far."),
        ),
      ),
      h(
        "div.stack",
        status.episode && episodePanel(status),
        detectorPanel(detail),
        riskPanel(detail),
        verdictPanel(detail),
        panel(
          "Alerts",
          more(alerts.total, alerts.items.length, link("alerts", own)),
          alertList(alerts.items, "None so far.", { named: false }),
        ),
      ),
    ),
  ];
}

function heading({ status, widths, last_tick }) {
  const { symbol, bar, desk, last_price, ts } = status;
  const widthLink = (width) =>
    h("a", { href: symbolLink({ symbol, bar: width }), "aria-current": width === bar && "true" }, width);
  const isNewer = last_tick && (!ts || new Date(last_tick.ts) > new Date(ts));
  // A tick at midnight sharp is a daily close that has only a date.
  const tickTime = isNewer && time(last_tick.ts, last_tick.ts.endsWith("T00:00:00Z") ? bar : "1s");
  const times = [
    ts && `close of ${time(ts, bar)}`,
    isNewer && `last tick ${price(last_tick.price)}, ${tickTime}`,
    desk && `desk: ${desk}`,
  ];
  return h(
    "div.title",
    h("h1", h("bdi", symbol)),
    ts && h("span.last", price(last_price)),
    stateBadges(status),
    muted(times.filter(Boolean).join(" · ")),
    h("div.chips", widths.map(widthLink)),
  );
}

function legend() {
  const key = (style, text) => h("span", h(`i.${style}`), text);
  return h(
    "div.legend",
    key("bubble", "bubble, up"),
    key("crash", "crash, down"),
    key("start", "estimated start"),
    key("boundary", "boundary"),
  );
}

function episodePanel({ episode, bar, ts }) {
  const { kind, started_at, opened_at, peak_at, peak_price, verdict } = episode;
  return panel(
    "Open episode",
    episodeBadges(episode),
    facts([
      ["Move", h(`b.${kind}`, runUp(episode)), `in ${between(started_at, ts)}`],
      ["Estimated start", time(started_at, bar)],
      ["Alerted", time(opened_at, bar)],
      [kind === "bubble" ? "Peak" : "Trough", price(peak_price), time(peak_at, bar)],
      ["Nightly verdict", verdict ? verdictBadge(verdict) : muted("not judged yet")],
      verdict?.refined_start && ["Refined start", time(verdict.refined_start, bar)],
    ]),
    verdict && h("p.footnote", verdict.reason),
  );
}

function detectorPanel({ status: { detectors, note, state, bars, training_bars }, recent_bars }) {
  const row = ([name, label]) => {
    const isIt = (reading) => reading.name === name;
    const reading = detectors.find(isIt);
    if (!reading) return recent_bars.some((bar) => bar.detectors.some(isIt)) && [label, muted("re-arming")];
    const { direction, statistic, boundary } = reading;
    return [label, [arrow(direction), meter(reading)], `${fixed(statistic)} against ${fixed(boundary)}`];
  };
  return panel(
    "Detectors",
    null,
    note ? notice(sentence(note)) : facts(Object.entries(DETECTORS).map(row)),
    state === "training" && h("progress", { value: bars, max: training_bars }),
  );
}

function riskPanel({ status: { risk, breached_limits, levels }, limits, ruin_probability }) {
  const row = (label, name, remark) => {
    const limit = name in limits && `limit ${figure(limits[name])}`;
    const value = risk[name] === null ? muted("undefined") : figure(risk[name]);
    const breach = breached_limits.includes(name) && badge("Over limit", "warning");
    return [label, h("span.badges", breach, value), [remark, limit].filter(Boolean).join(" · ")];
  };
  const nigReason = risk.nig_reason !== risk.reason && risk.nig_reason;
  return panel(
    "Risk",
    muted(`${count(risk.observations)} returns`),
    facts([
      row(RISK_FIGURES.as_index, "as_index", risk.as_std_error !== null && `± ${figure(risk.as_std_error)}`),
      row(RISK_FIGURES.epm, "epm"),
      row(
        RISK_FIGURES.required_capital,
        "required_capital",
        `for a ${Number((100 * ruin_probability).toPrecision(3))}% chance of ruin`,
      ),
      row("Sharpe ratio", "sharpe"),
      row("AS index, NIG", "nig_as_index", nigReason),
    ]),
    h(
      "p.footnote",
      risk.reason && h("b", `Undefined because ${risk.reason.replace(/^too few/, "there are too few")}. `),
      levels ? "Figures are per bar, in units of price." : "Figures are per bar and per unit staked.",
    ),
  );
}

function verdictPanel({ verdict }) {
  if (!verdict) return panel("Nightly verdict", null, notice("No nightly run has judged this symbol yet."));
  const { bar, first, last, observations, pvalue, qvalue, judged_at, missed } = verdict;
  return panel(
    "Nightly verdict",
    verdictBadge(verdict),
    facts([
      first && ["Sample", `${time(first, bar)} to ${time(last, bar)}`, `${count(observations)} bars`],
      pvalue !== null && ["p-value", probability(pvalue), `q-value ${probability(qvalue)}`],
      missed.length > 0 && ["Missed", missedList(verdict)],
      ["Judged", time(judged_at)],
    ]),
    h("p.footnote", verdict.reason),
  );
}
