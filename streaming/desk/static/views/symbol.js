// One symbol: its charts, its readings and risk, and what has happened to it.

import { changed, link, query, storyLink, symbolLink } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import {
  DETECTORS,
  GRADES,
  KINDS,
  RISK_FIGURES,
  between,
  count,
  figure,
  fixed,
  isDaily,
  level,
} from "../core/format.js";
import { money, plural, price, probability, runUp, sentence, share, time, timeParts, turn } from "../core/format.js";
import { TICK_KINDS } from "../core/kinds.js";
import { alertList } from "../parts/alerts.js";
import { caseSummary, notesPanel } from "../parts/cases.js";
import { EPISODE } from "../parts/columns.js";
import { acknowledgeButton, canDecide, decisionButton, muteButton, signed, watchButton } from "../parts/decisions.js";
import { levelsPanel } from "../parts/levels.js";
import {
  arrow,
  badge,
  dayChange,
  eventBadges,
  facts,
  markBadges,
  meter,
  more,
  muted,
  notice,
  pager,
} from "../parts/widgets.js";
import { panel, splitWords, stateBadges, storyBadges, table, verdictBadge } from "../parts/widgets.js";
import { profit } from "./books.js";
import { chartPanel, readHistory } from "./history.js";
import { missedList } from "./nightly.js";

const [EPISODES_SHOWN, EVENTS_DRAWN] = [12, 200];

export async function symbolView(parameters, overview) {
  const { symbol = "", width } = parameters;
  const detail = await get("symbol", { symbol, bar: width });
  const [history, alerts, events, notes, levels] = await Promise.all([
    readHistory(detail, parameters),
    get("alerts", { symbol, limit: 8 }),
    get("alerts", { symbol, kind: TICK_KINDS, limit: EVENTS_DRAWN }),
    get("notes", { symbol }),
    get("levels", { symbol }),
  ]);
  const { kind, move, start, opened, peak, end, verdict } = EPISODE;
  const offset = Number(parameters.offset) || 0;
  const items = history.episodes.slice(offset, offset + EPISODES_SHOWN);
  return [
    heading(detail),
    detail.problems.map((problem) => h("p.panel.notice.critical", problem)),
    h(
      "div.columns",
      h(
        "div.stack",
        chartPanel(detail, history, parameters, events.items),
        panel(
          "Episodes",
          null,
          table(
            [kind, move, start, opened, peak, end, verdict],
            items,
            "None so far.",
          ),
          pager({ total: history.episodes.length, offset, items }, EPISODES_SHOWN),
        ),
        notesPanel("Notes", notes, { symbol }, onItsStory),
      ),
      h(
        "div.stack",
        detail.story && storyPanel(detail.story),
        splitPanel(detail, history, overview),
        detail.holdings.length > 0 && holdingPanel(detail),
        levelsPanel(symbol, levels, overview),
        riskPanel(detail),
        detectorPanel(detail),
        verdictPanel(detail),
        panel(
          "Alerts",
          more(alerts.total, alerts.items.length, `#/alerts${query({ symbol })}`),
          alertList(alerts, "None so far.", { named: false }),
        ),
      ),
    ),
  ];
}

const onItsStory = ({ symbol, episode }) =>
  episode && h("a.link", { href: storyLink({ symbol, id: episode }) }, "on a story");

function heading({ status, widths, quote, story, formula }) {
  const { symbol, bar, desk, last_price, levels, marks } = status;
  const widthLink = (width) =>
    h("a", { href: changed({ width }), "aria-current": width === bar && "true" }, width);
  // A tick at midnight sharp is a daily close that has only a date.
  const isDate = quote && isDaily(bar) && timeParts(quote.ts, bar).seconds === "00:00:00";
  const remarks = [
    quote && time(quote.ts, isDate ? bar : "1s"),
    quote?.since && !quote.whole_day && `* since ${time(quote.since, bar)}`,
    formula && `= ${formula}`,
    desk && `desk: ${desk}`,
    marks.muted && `muted until ${time(marks.muted.until)} (${signed(marks.muted)})`,
  ];
  return h(
    "div.title",
    watchButton(symbol, marks.watched),
    h("h1", h("bdi", symbol)),
    h("span.last", price(quote?.price ?? last_price)),
    quote?.since && h("span.change", dayChange({ quote, levels })),
    story
      ? [storyBadges(story), eventBadges({ ...status, quote })]
      : stateBadges({ ...status, quote, breached_limits: [] }),
    status.breached_limits.length > 0 && badge("Over limit", "warning"),
    markBadges(marks),
    muted(remarks.filter(Boolean).join(" · ")),
    h(
      "div.tools",
      muteButton(symbol, marks.muted),
      widths.length > 1 && h("div.chips", widths.map(widthLink)),
    ),
  );
}

function storyPanel(story) {
  const { bar, direction, grade, started_at, opened_at, peak_at, verdict, acknowledged, episodes } = story;
  const open = episodes.filter((it) => !it.ended_at);
  const other = (it) =>
    h("a.link", { href: symbolLink(it) }, `${KINDS[it.kind]} on ${it.bar} bars, ${runUp(it)}`);
  return panel(
    "Story",
    [!acknowledged && acknowledgeButton(story), h("a.button", { href: storyLink(story) }, "Open →")],
    h(
      "p.lead",
      h(`b.${direction}`, runUp({ ...story, run_up: story.change })),
      ` since ${time(started_at, bar)}; ${turn(story, "last closed")}.`,
    ),
    story.suspected_split && h("p.footnote", h("span.warning", `${splitWords(story)}.`)),
    facts([
      ["Size", sentence(grade), GRADES[grade]],
      ["Alerted", time(opened_at, bar)],
      [
        direction === "up" ? "Peak" : "Low",
        time(peak_at, bar),
        `${between(started_at, peak_at)} from the start`,
      ],
      open.length > 1 && ["Open episodes", h("div.lines", open.map(other))],
      story.case.updated_at && ["Case", caseSummary(story.case)],
      ["Nightly evidence", verdict ? verdictBadge(verdict) : muted("not judged yet")],
      verdict?.refined_start && ["Refined start", time(verdict.refined_start, verdict.bar)],
      acknowledged && ["Acknowledged", acknowledgeButton(story), signed(acknowledged)],
    ]),
    verdict && h("p.footnote", verdict.reason),
  );
}

/** Only while something rests on it: the risk figures, a position or a story. */
function splitPanel({ suspected_split: split, recent_bars, holdings, status }, { episodes }, { takes_ticks }) {
  if (!split || split.confirmed) return null;
  const { symbol, bar } = status;
  const isOld = new Date(split.ts) < new Date(recent_bars[0]?.ts);
  if (isOld && !holdings.length && !episodes.some((it) => it.suspected_split === split.ts)) return null;
  const terms =
    split.ratio > 1 ? `${count(split.ratio)}-for-1` : `1-for-${figure(1 / split.ratio).replace(/\.0+$/, "")}`;
  const jump = runUp({ run_up: 1 / split.ratio - 1 });
  const button = (label, action, record) =>
    decisionButton(label, { action, symbol, record: { symbol, ts: split.ts, ...record } });
  const buttons = takes_ticks &&
    canDecide() && [
      button("It was a split", "confirm", { type: "adjustment", split: split.ratio }),
      button("It was real", "overrule", { type: "not_a_split" }),
    ];
  const command = (name) => h("code", `bubblewatch state ${name} SYMBOL`);
  return panel(
    "Suspected split",
    buttons && h("div.tools", buttons),
    h(
      "p.lead.warning",
      `A jump of about ${jump} on ${time(split.ts, bar)} was taken for a ${terms} split, and is left out of the symbol's returns and risk. If it was real, it enters them when the next bar closes.`,
    ),
    !buttons && h("p.footnote", "If it was one, run ", command("split"), ". If not, ", command("not-a-split"), "."),
  );
}

export function holdingPanel({ holdings }, title = "Held") {
  const rows = ({ book, currency, position }) => {
    const { quantity, value, pnl, value_at_risk, reversal_loss, reason } = position;
    return [
      [
        h("a.link", { href: link("books", { book }) }, h("bdi", book)),
        `${quantity < 0 ? "short" : "long"} ${count(Math.abs(quantity))}, worth ${money(value)} ${currency}`,
        reason ?? ["last bar ", profit(pnl), ` · adds ${money(value_at_risk)} to value at risk`],
      ],
      reversal_loss && ["Back at its start", profit(-reversal_loss)],
    ];
  };
  return panel(title, null, facts(holdings.flatMap(rows)));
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

function riskPanel({ status, limits, ruin_probability, per_year: yearly }) {
  const { risk, breached_limits, levels, bar } = status;
  const ofStake = (value) => share(value, levels);
  const row = (name, shown, remark, meaning) => {
    const limit = name in limits && `limit ${shown(limits[name])}`;
    const value = risk[name] === null ? muted("undefined") : shown(risk[name]);
    const breach = breached_limits.includes(name) && badge("Over limit", "warning");
    const remarks = [risk[name] !== null && remark, limit].filter(Boolean).join(" · ");
    return [RISK_FIGURES[name], h("span.badges", breach, value), remarks, meaning];
  };
  const perYear = (label, name, shown, meaning) => {
    const [term, , remarks] = row(name, shown, `${shown(risk[name])} per bar`);
    if (!yearly || yearly[name] === null)
      return [label, risk[name] === null ? muted("undefined") : shown(risk[name])];
    const breach = breached_limits.includes(name) && badge("Over limit", "warning");
    return [`${term ?? label} per year`, h("span.badges", breach, shown(yearly[name])), remarks, meaning];
  };
  const next = risk.var_level && `next bar, ${level(risk.var_level)}`;
  const hasIndex = risk.as_index !== null;
  const year =
    yearly &&
    `A year is ${count(Math.round(yearly.bars))} bars${yearly.counted ? "" : ", judged from less than a week of them"}. `;
  return panel(
    "Risk",
    muted(plural(risk.observations, "return")),
    facts([
      row("value_at_risk", ofStake, next, "A long stake loses more than this only rarely"),
      row("expected_shortfall", ofStake, null, "The mean loss when the value at risk is exceeded"),
      row("drawdown", ofStake, null, "Below the highest close of the last 250 bars"),
      perYear("Volatility", "volatility", ofStake),
      perYear("Sharpe ratio", "sharpe", figure),
      perYear("EPM", "epm", figure, "Economic performance measure: the mean excess return over the AS index"),
      row(
        "as_index",
        figure,
        risk.as_std_error !== null && `± ${figure(risk.as_std_error)}`,
        "Aumann-Serrano riskiness",
      ),
      (hasIndex || "required_capital" in limits) &&
        row("required_capital", figure, `for a ${level(ruin_probability)} chance of ruin`),
      risk.nig_as_index !== null && [
        "AS index, NIG",
        figure(risk.nig_as_index),
        null,
        "Of a fitted normal inverse Gaussian law",
      ],
    ]),
    h(
      "p.footnote",
      risk.reason && h("b", `No AS index, because ${risk.reason.replace(/^too few/, "there are too few")}. `),
      year,
      `The other figures are per ${bar} bar${levels ? ", in units of price" : " and per unit staked"}.`,
    ),
  );
}

function verdictPanel({ verdict }) {
  if (!verdict) return panel("Nightly verdict", null, notice("No nightly run has judged this symbol yet."));
  const { bar, first, last, observations, pvalue, qvalue, judged_at, missed, root } = verdict;
  return panel(
    "Nightly verdict",
    verdictBadge(verdict),
    facts([
      first && ["Sample", `${time(first, bar)} to ${time(last, bar)}`, `${count(observations)} bars`],
      pvalue !== null && ["p-value", probability(pvalue), `q-value ${probability(qvalue)}`],
      root?.doubling_bars && ["Doubles in", `${count(Math.round(root.doubling_bars))} bars`],
      missed.length > 0 && ["Missed", missedList(verdict)],
      ["Judged", time(judged_at)],
    ]),
    h("p.footnote", verdict.reason),
  );
}
