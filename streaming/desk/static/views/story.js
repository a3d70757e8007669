// One story: the move on its chart, what was known of it when, and the work on it.

import { episodeLink, link, momentLink, storyLink, symbolLink } from "../core/address.js";
import { Refusal, get } from "../core/api.js";
import { amount } from "../core/amounts.js";
import { h } from "../core/dom.js";
import { GRADES, KINDS, between, clock, count, ending, plural, price, probability } from "../core/format.js";
import { runUp, sentence, share, time, turn, widthSeconds, withYears } from "../core/format.js";
import { alertList } from "../parts/alerts.js";
import { casePanel, notesPanel, statusBadge } from "../parts/cases.js";
import { isZoomed, zoomButtons } from "../parts/chart_controls.js";
import { EPISODE, STORY } from "../parts/columns.js";
import { contextWords } from "../parts/context.js";
import { acknowledgeButton, signed } from "../parts/decisions.js";
import { savePage } from "../parts/export.js";
import { milestoneTitle, storyChart } from "../parts/story_chart.js";
import { dayChange, eventBadges, facts, markBadges, more, muted, notice, panel } from "../parts/widgets.js";
import { chips, splitWords, storyBadges, table, tile, verdictBadge } from "../parts/widgets.js";
import { holdingPanel } from "./symbol.js";

const [POINTS, FEWEST_BARS_AROUND, PAPER_WIDTH, ALERTS_SHOWN, EPISODES_SHOWN] = [900, 15, 760, 40, 12];
const NO_HISTORY = {
  times: [],
  closes: [],
  volumes: [],
  open_bars: [],
  note: "Its symbol is no longer followed, so only its milestones are drawn.",
};
let shown = null;

export async function storyView({ symbol = "", id = "", all, from, to, width }, { now, widths }) {
  const detail = await get("story", { symbol, id }).catch((error) => toItsMoment(error, symbol, id));
  const history = await get("history", {
    symbol,
    bar: widths.includes(width) ? width : detail.story.bar,
    points: POINTS,
    ...(isZoomed() ? { from, to } : around(detail.story)),
  }).catch((error) => (error.status === 404 ? NO_HISTORY : Promise.reject(error)));
  shown = { detail, history, now, widths, zoom: { from, to } };
  const room = Math.min(document.documentElement.clientWidth, 1720);
  return content(shown, room > 1100 ? room - 426 : room - 26, Boolean(all));
}

/** An alert such as a shock may be part of no story. Its address then leads to its symbol at that time. */
async function toItsMoment(error, symbol, id) {
  if (!(error instanceof Refusal && error.status === 404)) throw error;
  const [alert] = (await get("alerts", { symbol, id })).items;
  if (!alert) throw error;
  location.replace(momentLink(alert));
  return new Promise(() => {}); // the new address has its own turn
}

function around({ bar, started_at, opened_at, ended_at, peak_at }) {
  const start = Math.min(Date.parse(started_at), Date.parse(opened_at ?? started_at));
  const end = Date.parse(ended_at ?? peak_at);
  const margin = Math.max(0.25 * (end - start), 1000 * FEWEST_BARS_AROUND * widthSeconds(bar));
  return {
    from: new Date(start - margin).toISOString(),
    to: ended_at && new Date(end + margin).toISOString(),
  };
}

const titleOf = ({ symbol, kind, started_at, bar }) =>
  `${symbol} ${KINDS[kind].toLowerCase()} from ${time(started_at, bar)}`;

function content({ detail, history, widths, zoom }, width, isWhole) {
  const { story, milestones, alerts, thread, symbol_notes, legs, holdings } = detail;
  const { symbol, id } = story;
  const everything = link("story", { symbol, id, all: 1 });
  const items = isWhole ? alerts.items : alerts.items.slice(0, ALERTS_SHOWN);
  const episodes = story.episodes.toSorted((a, b) => Date.parse(a.opened_at) - Date.parse(b.opened_at));
  const listed = isWhole ? episodes : episodes.slice(0, EPISODES_SHOWN);
  const chart = storyChart(detail, history, Math.max(width, 300), zoom);
  const bar = history.bar ?? story.bar;
  const detectors = isZoomed(zoom) ? link("symbol", { symbol, width: bar, ...zoom }) : episodeLink({ ...story, bar });
  const isMissingBars = !isZoomed(zoom) && !(Date.parse(history.times[0]) <= Date.parse(story.started_at));
  return [
    heading(story),
    h(
      "div.tiles.milestones",
      milestones.map((it) => milestoneTile(it, story)),
    ),
    h(
      "div.columns.story",
      h(
        "div.stack",
        panel(
          "Chart",
          [
            zoomButtons(!chart),
            widths.length > 1 && chips("width", Object.fromEntries(widths.map((it) => [it, it])), bar),
            h("a.more", { href: detectors }, "Zoom and detectors →"),
          ],
          chart ?? notice("There is no bar in this range."),
          isMissingBars && history.note && h("p.footnote", h("b", history.note)),
        ),
        panel(
          "Alerts",
          more(alerts.total, items.length, everything),
          alertList({ ...alerts, items }, "Its alerts are no longer kept.", {
            named: false,
            record: true,
            linked: false,
          }),
          isWhole &&
            alerts.total > items.length &&
            notice(`The first ${count(items.length)} of ${count(alerts.total)}.`),
        ),
        panel("Episodes", more(episodes.length, listed.length, everything), table(episodeColumns(), listed)),
        legs.length > 0 && panel("Other legs of the same move", null, table(legColumns(), legs)),
      ),
      h(
        "div.stack.work",
        casePanel(story),
        notesPanel("Notes", thread, { symbol, story: id }),
        evidencePanel(detail),
        holdings.length
          ? holdingPanel(detail, "Held today")
          : panel("Held today", null, notice("No book holds it.")),
        symbol_notes.length > 0 && notesPanel("Notes on the symbol", symbol_notes, null),
      ),
    ),
  ];
}

function heading(story) {
  const { symbol, bar, direction, change, levels, started_at, peak_at, ended_at, quote, marks } = story;
  const course = `from ${time(started_at, bar)} to its ${direction === "up" ? "peak" : "low"} on ${time(peak_at, bar)}`;
  return [
    h(
      "div.title",
      h("h1", h("a", { href: symbolLink(story) }, h("bdi", symbol))),
      h(`b.last.${direction}`, runUp({ run_up: change, levels })),
      storyBadges(story),
      h(
        "span.badges",
        story.case.status !== "new" && statusBadge(story.case),
        eventBadges(story),
        markBadges(marks),
      ),
      h(
        "div.tools",
        !ended_at && acknowledgeButton(story),
        h("button", { id: "export", title: "Save it as one page, to file or print" }, "Export"),
      ),
    ),
    h(
      "p.summary",
      `${direction === "up" ? "Rose" : "Fell"} ${course}, in ${between(started_at, peak_at)}. `,
      ended_at
        ? `Ended on ${time(ended_at, bar)}, ${ending(story, "then")}. `
        : `Still open: ${turn(story, "last closed")}. `,
      quote && [
        `Last tick ${price(quote.price)}`,
        marks.stale_since && `, on ${time(marks.stale_since, "1d")}`,
        quote.since && [", ", dayChange(story), " on the day"],
        ".",
      ],
    ),
    story.suspected_split &&
      h("p.warning", `${splitWords(story)}. `, h("a.link.more", { href: symbolLink(story) }, "Settle it →")),
  ];
}

function milestoneTile(milestone, story) {
  const { name, ts, price: paid, change } = milestone;
  const { levels, bar, direction, peak_price } = story;
  const move = name !== "start" && runUp({ run_up: change, levels });
  const back = Math.abs(paid - peak_price) / (levels ? 1 : peak_price);
  const isLast = name === "end" || name === "last_close";
  return tile(
    milestoneTitle(milestone, story),
    move
      ? [h(`span.${name === "peak" ? direction : ""}`, move), h("small", `at ${price(paid)}`)]
      : price(paid),
    time(ts, bar),
    name === "start" && "estimated",
    isLast && back > 0 && `${share(back, levels)} ${direction === "up" ? "below the peak" : "above the low"}`,
  );
}

function episodeColumns() {
  const { kind, move, start, opened, end, verdict } = EPISODE;
  const named = {
    ...kind,
    cell: (it) => h("span.badges", kind.cell(it, episodeLink(it)), h("span.width", it.bar)),
  };
  return [
    named,
    move,
    start,
    { ...opened, style: "number medium" },
    { ...end, style: "wraps wide" },
    { ...verdict, style: "medium" },
  ];
}

function legColumns() {
  const [, move, start, opened, end, verdict] = episodeColumns();
  const kind = { ...STORY.kind, cell: (it) => h("a.opens", { href: storyLink(it) }, STORY.kind.cell(it)) };
  return [kind, move, start, { ...opened, style: "number" }, end, verdict];
}

function evidencePanel({ story, alerts }) {
  const { grade, verdict, acknowledged, episodes } = story;
  const judged = verdict && episodes.find((it) => it.id === verdict.episode);
  const heaviest = alerts.items
    .filter((it) => it.volume_ratio)
    .toSorted((a, b) => b.volume_ratio - a.volume_ratio)[0];
  return panel(
    "Evidence",
    verdict ? verdictBadge(verdict) : muted("not judged yet"),
    facts([
      ["Size", sentence(grade), GRADES[grade]],
      story.context && ["Meanwhile", contextWords(story.context), "from its start to its furthest"],
      verdict?.pvalue && ["p-value", probability(verdict.pvalue), `q-value ${probability(verdict.qvalue)}`],
      judged &&
        episodes.length > 1 && [
          "Judged on",
          `its ${KINDS[judged.kind].toLowerCase()}, ${judged.bar} bars`,
          `of ${plural(episodes.length, "episode")}`,
        ],
      verdict?.refined_start && ["Refined start", time(verdict.refined_start, verdict.bar)],
      verdict?.root?.doubling_bars && ["Doubled every", `${amount(verdict.root.doubling_bars)} bars`],
      heaviest && [
        "Volume",
        `up to ${amount(heaviest.volume_ratio)}× the usual`,
        `at its alert of ${time(heaviest.ts, heaviest.bar)}`,
      ],
      verdict && ["Judged", time(verdict.judged_at)],
      acknowledged && ["Acknowledged", signed(acknowledged)],
    ]),
    verdict && h("p.footnote", verdict.reason),
  );
}

document.addEventListener("click", ({ target }) => {
  if (target.id !== "export" || !shown) return;
  const { detail, now } = shown;
  const { symbol, id } = detail.story;
  const address = `${location.origin}${location.pathname}#/story?${new URLSearchParams({ symbol, id })}`;
  const remark = `Exported from bubblewatch on ${new Date(now).toISOString().slice(0, 19).replace("T", " ")} UTC. Times of day are ${clock()}. Names are as people gave them. Story ${id}: ${address}`;
  withYears(() => savePage(titleOf(detail.story), content(shown, PAPER_WIDTH, true), remark));
});
