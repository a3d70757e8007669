// What people have decided at the desk, and every other change.

import { changed, link, storyLink } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { NONE, sentence, time } from "../core/format.js";
import { dateFilter } from "../parts/dates.js";
import { decisionButton } from "../parts/decisions.js";
import { chips, download, muted, otherFilters, panel, symbolName, table } from "../parts/widgets.js";

const ROWS = 100;
const DONE = {
  acknowledge: "Acknowledged",
  unacknowledge: "Acknowledgement undone",
  mute: "Muted",
  unmute: "Unmuted",
  watch: "Put on the watchlist",
  unwatch: "Taken off the watchlist",
  split: "Split confirmed",
  not_a_split: "Split overruled",
  note: "Note",
  case: "Case",
  positions: "Positions changed",
  limits: "Limits changed",
  settings: "Settings changed",
  set_level: "Level set",
  remove_level: "Level removed",
};
const SORTS = {
  "": ["All", []],
  decisions: ["Decisions", ["acknowledge", "unacknowledge", "mute", "unmute", "watch", "unwatch"]],
  splits: ["Splits", ["split", "not_a_split"]],
  cases: ["Case work", ["note", "case"]],
  books: ["Books", ["positions", "limits"]],
  levels: ["Levels", ["set_level", "remove_level"]],
  settings: ["Settings", ["settings"]],
};

function subject({ symbol, episode, book }) {
  if (book) return h("a.symbol", { href: link("books", { book }), title: book }, h("bdi", book));
  return symbol ? symbolName({ symbol }, episode && storyLink({ symbol, id: episode })) : muted(NONE);
}

const signature = ({ at, by }) =>
  [h("time", time(at, "1s")), by && h("small.signed", { title: by }, h("bdi", by))].filter(Boolean);

function what({ action, until, detail, note }) {
  return [
    `${DONE[action] ?? sentence(action.replaceAll("_", " "))}${until ? ` until ${time(until)}` : ""}`,
    detail && h("small.passage", sentence(detail)),
    note && h("p.passage", { dir: "auto" }, note),
  ].filter(Boolean);
}

export async function decisionsView({ from, to, symbol, show = "", offset: skipped }, { writable }) {
  const offset = Math.max(Number(skipped) || 0, 0);
  const filters = { from, to, symbol, action: Object.hasOwn(SORTS, show) ? SORTS[show][1] : [] };
  const [{ muted: mutes }, audit] = await Promise.all([
    get("decisions"),
    get("decisions/audit", { ...filters, offset, limit: ROWS + 1 }),
  ]);
  const trail = [
    { title: "When and who", style: "wraps", cell: signature },
    { title: "Of", cell: subject },
    { title: "What", style: "wraps grows", cell: what },
  ];
  const unmute = {
    title: "",
    style: "number",
    cell: (it) => decisionButton("Unmute", { action: "unmute", symbol: it.symbol }),
  };
  const isFiltered = from || to || symbol || show;
  const none = isFiltered
    ? "No such entries."
    : writable
      ? "Nothing has been decided or changed yet."
      : "None. This desk is read-only.";
  const step = (label, to, possible) =>
    possible ? h("a", { href: changed({ offset: to }) }, label) : muted(label);
  return [
    panel("Muted now", null, table([...trail, unmute], mutes, "No symbol is muted.")),
    panel(
      "Audit trail",
      [
        otherFilters(["symbol"]),
        dateFilter(),
        chips("show", Object.fromEntries(Object.entries(SORTS).map(([name, [label]]) => [name, label]))),
        download("decisions/audit", filters),
      ],
      table(trail, audit.slice(0, ROWS), none),
      (offset > 0 || audit.length > ROWS) &&
        h(
          "div.pager",
          step("← Newer", Math.max(offset - ROWS, 0), offset > 0),
          step("Older →", offset + ROWS, audit.length > ROWS),
        ),
      h("p.footnote", "Names are as people gave them."),
    ),
  ];
}
