// The whole market at a glance: a cell for each symbol, amber for a rise and blue for a fall.

import { link, scope, storyLink, symbolLink } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { KINDS, NONE, count, price, runUp, share, time } from "../core/format.js";
import { kindTitle } from "../core/kinds.js";
import { chips, download, more, notice, otherFilters, pager, panel, splitWords, toneOf } from "../parts/widgets.js";

const [CELLS, LABELLED_CELLS] = [500, 60];
const directionOf = (move) => (move < 0 ? "down" : "up");

/** `full` is the move that gets the deepest colour. */
const MEASURES = {
  "": { label: "Day's change", full: 0.05, of: (cell) => cell.quote?.change },
  story: { label: "Open story", full: 1, of: (cell) => cell.run_up },
  drawdown: { label: "Drawdown", full: 0.6, of: (cell) => cell.drawdown && -cell.drawdown },
};

/** A change in levels is measured against the price. */
function strength(cell, measure) {
  const move = measure.of(cell) ?? 0;
  return (cell.levels ? move / (Math.abs(cell.quote?.price) || 1) : move) / measure.full;
}

const shade = (depth) => `--depth:${Math.round(62 * Math.min(Math.abs(depth), 1))}%`;

function grid(cells, measure, labelled) {
  const isStale = (cell) => Boolean(cell.stale_since);
  const depth = (cell) => strength(cell, measure);
  const square = (cell) => {
    const { symbol, quote, kind, levels, held } = cell;
    const move = measure.of(cell) ?? null;
    const figure = move === null ? NONE : runUp({ run_up: move, levels });
    const doubt = cell.suspected_split && measure === MEASURES.story ? "?" : "";
    const facts = [
      isStale(cell) && "Stale",
      quote && `${price(quote.price)} on ${time(quote.ts, "1d", cell.symbol)}`,
      quote?.since &&
        `${runUp({ run_up: quote.change, levels })} since ${time(quote.since, quote.whole_day ? "1d" : "1m", cell.symbol)}`,
      cell.event && kindTitle(cell.event),
      kind && `${KINDS[kind]}, ${runUp(cell)}`,
      cell.suspected_split && splitWords(cell),
      cell.drawdown && `${share(cell.drawdown, levels)} below its high`,
      held && "Held",
    ];
    return h(
      `a.${toneOf(directionOf(depth(cell)))}.${isStale(cell) ? "stale" : ""}`,
      {
        href:
          cell.story && measure === MEASURES.story ? storyLink({ symbol, id: cell.story }) : symbolLink(cell),
        title: [symbol, ...facts].filter(Boolean).join("\n"),
        "aria-label": symbol,
        "data-key": symbol,
        "data-story": kind && !isStale(cell) && directionOf(cell.run_up),
        "data-event": cell.event,
        style: shade(depth(cell)),
      },
      labelled && [h("bdi", symbol), h("span", isStale(cell) ? "stale" : figure + doubt)],
    );
  };
  return h(
    `div.heat.${labelled ? "labelled" : ""}`,
    cells.toSorted((a, b) => isStale(a) - isStale(b) || depth(b) - depth(a)).map(square),
  );
}

function legend({ full }, cells) {
  const stale = cells.filter((cell) => cell.stale_since).length;
  const key = (depth) => h(`i.${toneOf(directionOf(depth))}`, { style: shade(depth) });
  const end = (move) => runUp({ run_up: move }).replace(".0", "");
  return h(
    "div.legend",
    h("span.scale", end(-full), [-1, -0.5, 0, 0.5, 1].map(key), end(full)),
    h("span", "▲▼ open story"),
    h("span", h("i.event"), "shock or surge"),
    stale > 0 && h("a", { href: link("symbols", { state: "stale" }) }, h("i.stale"), `${count(stale)} stale`),
  );
}

/** For the overview. */
export async function heatPanel() {
  const { items, total } = await get("heat-map", { ...scope(), limit: CELLS });
  const aside = [legend(MEASURES[""], items), more(total, 0, link("heat"))];
  return panel("Day's change", aside, grid(items, MEASURES[""], total <= LABELLED_CELLS));
}

function byDesk(cells) {
  const desks = [...new Set(cells.map((cell) => cell.desk))].sort();
  return desks.map((desk) => {
    const own = cells.filter((cell) => cell.desk === desk);
    return [desks.length > 1 && `${desk || "No desk"} (${count(own.length)})`, own];
  });
}

/** A symbol appears in each of its groups. */
async function byGroup(cells, names) {
  const groups = (await get("groups")).groups.filter(({ name }) => names.includes(name));
  const parts = groups.map(({ name, move, broad }) => {
    const own = cells.filter((cell) => cell.groups.includes(name));
    const heading = [
      h("a.link", { href: link("groups", { name }) }, h("bdi", name)),
      ` (${count(own.length)}), ${runUp({ run_up: move })} in its last bar`,
      broad && `, in a ${kindTitle(broad.kind).toLowerCase()}`,
    ];
    return [heading, own];
  });
  const rest = cells.filter((cell) => !cell.groups.some((name) => names.includes(name)));
  return [...parts, [`In no group (${count(rest.length)})`, rest]].filter(([, own]) => own.length);
}

export async function heatView(parameters, overview) {
  const page = await get("heat-map", { ...parameters, limit: CELLS });
  const measure = Object.hasOwn(MEASURES, parameters.by) ? MEASURES[parameters.by] : MEASURES[""];
  const names = overview.groups.filter((name) => name !== "all" && (parameters.group ?? name) === name);
  const isByGroup = names.length > 0 && parameters.arrange !== "desk";
  const parts = isByGroup ? await byGroup(page.items, names) : byDesk(page.items);
  const section = ([heading, cells]) => [heading && h("h3", heading), grid(cells, measure, true)];
  const arrangements = names.length > 0 && chips("arrange", { "": "By group", desk: "By desk" });
  const labels = Object.fromEntries(Object.entries(MEASURES).map(([name, { label }]) => [name, label]));
  return panel(
    "Heat map",
    [otherFilters(["symbol", "search"]), legend(measure, page.items), chips("by", labels), arrangements, download("heat-map", parameters)],
    page.items.length ? parts.map(section) : notice("No such symbols."),
    pager(page, CELLS),
  );
}
