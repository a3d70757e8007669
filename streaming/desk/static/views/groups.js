// The groups: is it one symbol, or all of them? Each at its last bar, and one over time.

import { changed, link, scope } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { NONE, count, fixed, plural, price, runUp, time, widthSeconds } from "../core/format.js";
import { kindOf, kindTitle } from "../core/kinds.js";
import { groupChart, wholeShare } from "../parts/group_chart.js";
import { badge, chips, download, facts, more, muted, notice, panel, sparkline, table } from "../parts/widgets.js";

const SPANS = { "": "All", 2500: "2,500 bars", 500: "500 bars", 100: "100 bars" };
const DAILY_SPANS = { "": "All", 3650: "10 years", 730: "2 years", 182: "6 months" };
const [MOST_MEMBERS, MOST_MOVES, MOST_ON_THE_OVERVIEW] = [60, 30, 5];

const moved = (move) => h(`span.${move < 0 ? "down" : move > 0 ? "up" : "muted"}`, runUp({ run_up: move }));
const kindBadge = ({ kind }) => badge(kindTitle(kind), kindOf(kind).direction);
const correlation = (group) => (group.correlation === null ? NONE : fixed(group.correlation));
const shareOf = (name, tone) => (group) => h(`span.${group[name] ? tone : "muted"}`, wholeShare(group[name]));

const COLUMNS = [
  {
    title: "Group",
    cell: ({ name, broad }) => [
      h("a.symbol.opens", { href: link("groups", { name }), title: name }, h("bdi", name)),
      broad && h("small.narrow", kindBadge(broad)),
    ],
  },
  {
    title: "State",
    style: "medium",
    cell: ({ broad, bar }) =>
      broad ? [kindBadge(broad), muted(` since ${time(broad.opened_at, bar)}`)] : muted("Quiet"),
  },
  { title: "Index", style: "wide", cell: ({ trend }) => sparkline(trend, "plain") },
  { title: "Last bar", style: "number", hint: "The move of its equal-weighted index", cell: (it) => moved(it.move) },
  { title: "Run-up", style: "number", hint: "The share of its members in one", cell: shareOf("runup", "up") },
  { title: "Sell-off", style: "number", hint: "The share of its members in one", cell: shareOf("selloff", "down") },
  { title: "Bubble", style: "number wide", cell: shareOf("bubble", "up") },
  { title: "Crash", style: "number wide", cell: shareOf("crash", "down") },
  { title: "Correlation", style: "number medium", hint: "The average over all pairs, lately", cell: correlation },
  { title: "Members", style: "number medium", cell: ({ members }) => count(members) },
];

/** For the overview: those in a broad move. */
export async function broadPanel({ groups: names }) {
  const { groups } = names.length ? await get("groups", { trend: true }) : { groups: [] };
  const open = groups.filter(({ name, broad }) => broad && (scope().group ?? name) === name);
  const shown = open.slice(0, MOST_ON_THE_OVERVIEW);
  return open.length > 0 && panel("Broad moves", more(open.length, shown.length, link("groups")), table(COLUMNS, shown));
}

export async function groupsView(parameters) {
  const { groups, problem, warnings } = await get("groups", { trend: true });
  const notes = [problem && `These figures are not current: ${problem}.`, ...warnings].filter(Boolean);
  const footnotes = notes.map((text) => h("p.footnote.warning", text));
  if (!groups.length) {
    const text = "No groups yet. Twenty symbols form the group “all”; name others with --groups FILE.";
    return panel("Groups", null, notice(text), footnotes);
  }
  const name = parameters.name ?? parameters.group ?? groups[0].name;
  const chosen = groups.find((it) => it.name === name);
  const ranked = groups.toSorted((a, b) => !a.broad - !b.broad);
  const list = (groups.length > 1 || !chosen || notes.length > 0) && panel("Groups", null, table(COLUMNS, ranked), footnotes);
  return h("div.stack", chosen ? await detail(chosen, parameters, list) : [notice(`There is no group ${name}.`), list]);
}

async function detail({ name, bar, ts }, { span, from, to }, list) {
  const spans = bar === "1d" ? DAILY_SPANS : SPANS;
  const back = span && Object.hasOwn(spans, span) && Date.parse(ts) - 1000 * span * widthSeconds(bar);
  const dates = { from: back ? new Date(back).toISOString() : from, to };
  const [{ group, symbols, points, episodes }, alerts] = await Promise.all([
    get("group", { name, ...dates, points: 700 }),
    get("group-alerts", { name, limit: 2 * MOST_MOVES }),
  ]);
  const aside = [
    group.broad && kindBadge(group.broad),
    chips("span", spans, from || to ? null : (span ?? ""), { from: null, to: null }),
    download("group", { name, ...dates }),
  ];
  const figures = facts([
    ["Last bar", moved(group.move), time(ts, bar)],
    ["Index", price(group.index), "equal-weighted, from 100"],
    ["In a run-up", wholeShare(group.runup), `${wholeShare(group.new_high)} at a new high`],
    ["In a sell-off", wholeShare(group.selloff)],
    ["In a bubble, in a crash", `${wholeShare(group.bubble)}, ${wholeShare(group.crash)}`],
    ["Correlation", correlation(group), "the average pair, lately"],
  ]);
  const member = (symbol) => h("a.symbol", { href: link("symbol", { symbol }) }, h("bdi", symbol));
  return [
    panel(`Group ${name}`, aside, groupChart(points, episodes, bar), figures),
    list,
    panel("Broad moves", null, table(moveColumns(name, bar, alerts.items), episodes.slice(0, MOST_MOVES), "None so far.")),
    panel(
      plural(symbols.length, "member"),
      [
        h("a.more", { href: link("heat", { group: name }) }, "Heat map →"),
        h("a.more", { href: link("symbols", { group: name }) }, "Symbols →"),
      ],
      h("p.members", symbols.slice(0, MOST_MEMBERS).map(member), symbols.length > MOST_MEMBERS && "…"),
    ),
  ];
}

function moveColumns(name, bar, alerts) {
  const around = ({ opened_at, ended_at }) => {
    const at = (iso, bars) => new Date(Date.parse(iso) + 1000 * bars * widthSeconds(bar)).toISOString();
    return changed({ name, span: null, from: at(opened_at, -120), to: ended_at && at(ended_at, 120) });
  };
  const told = ({ id }) => {
    const { alert, deliveries = [] } = alerts.find((it) => it.alert.id === id) ?? {};
    if (alert?.from_history) return muted("No one: it is from loaded history");
    return muted(deliveries.map(({ destination, text }) => `${destination}: ${text}`).join("; ") || NONE);
  };
  return [
    { title: "What", cell: (move) => h("a.opens", { href: around(move) }, kindBadge(move)) },
    { title: "Opened", cell: ({ opened_at }) => time(opened_at, bar) },
    { title: "Ended", style: "medium", cell: ({ ended_at }) => (ended_at ? time(ended_at, bar) : "Open") },
    { title: "Widest", style: "number medium", hint: "Its largest breadth", cell: (it) => wholeShare(it.widest) },
    { title: "Index", style: "number", hint: "Its furthest move while open", cell: (it) => moved(it.change) },
    { title: "Told", style: "wide", cell: told },
  ];
}
