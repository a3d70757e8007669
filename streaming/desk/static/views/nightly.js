// What the nightly run made of the monitor's episodes.

import { link, scope, storyLink } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { NONE, ago, between, count, duration, plural, probability, sentence, time } from "../core/format.js";
import {
  chips,
  download,
  kindBadge,
  notice,
  pager,
  panel,
  symbolName,
  table,
  tile,
  verdictBadge,
} from "../parts/widgets.js";

const ROWS = 20;
const kindOf = ({ kind, direction }) => kindBadge(kind ?? (direction === "up" ? "bubble" : "crash"));
const total = (counts) => Object.values(counts).reduce((sum, number) => sum + number, 0);

const NAME = { title: "Symbol", cell: symbolName };
const VERDICT = { title: "Verdict", cell: (verdict) => verdictBadge(verdict, { graded: false }) };
const EVIDENCE = [
  {
    title: "p",
    hint: "The share of chance paths that look as explosive",
    style: "number medium",
    cell: (v) => probability(v.pvalue),
  },
  {
    title: "q",
    hint: "The false-discovery rate at which it counts",
    style: "number medium",
    cell: (v) => probability(v.qvalue),
  },
  { title: "Why", style: "wraps wide muted", cell: (verdict) => verdict.reason },
];

const REPORT = { href: "report", target: "_blank", rel: "noopener" };

/** What `watch` does next. Other deployments have a scheduler of their own, and no `schedule`. */
function whatNext({ running_since, next_at, failure }, now) {
  if (running_since) return `running for ${between(running_since, now)}`;
  if (!next_at) return "starts once the history is loaded and a bar has closed";
  const when = new Date(next_at) > new Date(now) ? `in ${between(now, next_at)}` : "now";
  return `${failure ? "next try" : "next run"} ${when}`;
}

function scheduleNotice({ nightly: { schedule }, now }) {
  if (!schedule?.failure) return null;
  const advice = `${sentence(whatNext(schedule, now))}. Alerts do not depend on it. Its log is ${schedule.log}`;
  return h("p.panel.notice.critical", `The last try failed: ${schedule.failure.replace(/\.$/, "")}. ${advice}`);
}

export function nightlyTile({ nightly: { last_run, episodes, problem, schedule }, has_report, now }) {
  const href = link("nightly");
  const next = schedule && whatNext(schedule, now);
  if (schedule?.failure) return tile("Nightly check", h("a.critical", { href }, "Failed"), sentence(next));
  if (!last_run) {
    const value = schedule?.running_since ? h("a", { href }, "Running") : h("span.muted", NONE);
    return tile("Nightly check", value, problem ?? "No run yet", next);
  }
  const outcome = last_run.success
    ? [
        h("a", { href }, `${count(episodes.confirmed ?? 0)} of ${count(total(episodes) - (episodes.too_old ?? 0))}`),
        h("small", "confirmed"),
      ]
    : h("a.critical", { href }, "Failed");
  const findings = h(last_run.findings ? "b.warning" : "span", plural(last_run.findings, "finding"));
  return tile(
    "Nightly check",
    outcome,
    `Ran ${ago(last_run.finished_at, now)}`,
    findings,
    episodes.too_old > 0 && `${count(episodes.too_old)} too old to judge`,
    has_report && h("a.link", REPORT, "report"),
    next,
  );
}

export function missedList({ missed, bar }) {
  const entry = (bubble) =>
    h(
      "span.badges",
      { title: bubble.reason },
      kindOf(bubble),
      `${time(bubble.start, bar)} to ${time(bubble.end, bar)}`,
    );
  return h(
    "div.lines",
    missed.slice(-3).reverse().map(entry),
    missed.length > 3 && `and ${missed.length - 3} earlier`,
  );
}

export async function nightlyView(parameters, overview) {
  const among = { ...scope(), find: parameters.find };
  const nightly = among.find ? await get("nightly", among) : overview.nightly;
  const { last_run, symbols, missed, problem, schedule } = nightly;
  if (!last_run) {
    const advice = schedule
      ? `\`watch\` does that by itself once a day: ${whatNext(schedule, overview.now)}.`
      : "Schedule `bubblewatch nightly` once a day.";
    const text = problem ?? `No nightly run has stored its verdicts yet. ${advice}`;
    return scheduleNotice(overview) ?? panel("Nightly check", null, notice(text));
  }
  const figure = (number) => (last_run.success || total(symbols) ? count(number) : NONE);
  const chosen = { "": { verdict: "explosive" }, missed: { missed: true } }[parameters.show ?? ""];
  const [episodes, judged] = await Promise.all([
    get("nightly/episodes", { ...among, verdict: parameters.verdict, offset: parameters.offset, limit: ROWS }),
    get("nightly/symbols", { ...among, ...chosen, offset: parameters.from, limit: ROWS }),
  ]);
  const when = (title, name, style) => ({
    title,
    style: `number ${style}`,
    cell: (v) => time(v[name], v.bar, v.symbol),
  });
  return [
    h(
      "div.tiles",
      nightlyTile({ ...overview, nightly }),
      tile("Explosive now", figure(symbols.explosive ?? 0), `of ${count(total(symbols))} series`),
      tile("Missed by the monitor", figure(missed), "found only with hindsight"),
      tile("Last run", time(last_run.finished_at), `took ${duration(last_run.duration_seconds)}`),
    ),
    overview.has_report
      ? h("p", h("a.button", REPORT, "Open the full report"))
      : last_run.report &&
        h(
          "p.muted",
          "The report is out of this server's reach. Give it the run's folder with --nightly-folder.",
        ),
    scheduleNotice(overview),
    [!schedule?.failure && last_run.error, problem].map((text) => text && h("p.panel.notice.critical", text)),
    panel(
      "Verdicts on episodes",
      [
        chips("verdict", {
          "": "All",
          confirmed: "Confirmed",
          not_confirmed: "Not confirmed",
          too_short: "Too short",
          too_old: "Too old",
        }),
        download("nightly/episodes", { ...among, verdict: parameters.verdict }),
      ],
      table(
        [
          {
            title: "Symbol",
            cell: (v) => symbolName(v, storyLink({ symbol: v.symbol, id: v.episode })),
          },
          { title: "Episode", style: "medium", cell: kindOf },
          when("Alerted", "opened_at", ""),
          when("Refined start", "refined_start", "wide"),
          VERDICT,
          { title: "Evidence", style: "medium", cell: (v) => (v.evidence ? verdictBadge(v) : NONE) },
          ...EVIDENCE,
        ],
        episodes.items,
        "No such verdicts.",
      ),
      pager(episodes, ROWS),
    ),
    panel(
      "Verdicts on the latest bars",
      [
        chips("show", { "": "Explosive", missed: "With a missed episode", all: "All" }),
        download("nightly/symbols", { ...among, ...chosen }),
      ],
      table(
        [NAME, VERDICT, { title: "Missed", cell: missedList }, ...EVIDENCE],
        judged.items,
        "No such symbols.",
      ),
      pager(judged, ROWS, "from"),
    ),
  ];
}
