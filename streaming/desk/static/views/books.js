// What the alerts mean for what the desk holds.

import { link } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import {
  KINDS,
  NONE,
  count,
  figure,
  level,
  money,
  percent,
  plural,
  price,
  sentence,
} from "../core/format.js";
import { signedMoney, time } from "../core/format.js";
import {
  badge,
  chips,
  download,
  facts,
  kindBadge,
  meter,
  muted,
  notice,
  pager,
  panel,
} from "../parts/widgets.js";
import { PAGE_SIZE, symbolName, table, tile, toneOf } from "../parts/widgets.js";

const LIMITS = {
  value_at_risk: "Value at risk",
  expected_shortfall: "Expected shortfall",
  gross_exposure: "Gross exposure",
  net_exposure: "Net exposure",
  drawdown: "Drawdown",
  reversal_loss: "Loss if runs reverse",
  episode_share: "Share in episodes",
};
const PROBLEMS = {
  no_price: "No price",
  no_rate: "No exchange rate",
  stale: "Stale",
  short_history: "Short history",
};
const MOST_LISTED = 20;

export const profit = (value) =>
  value ? h(`span.${toneOf(value < 0 ? "down" : "up")}`, signedMoney(value)) : money(value);
const amount = (title, name, style = "", hint) => ({
  title,
  hint,
  sort: name,
  style: `number ${style}`,
  cell: (item) => money(item[name]),
});
const breaches = (book) => book.limits.filter((limit) => limit.breached).length;
const leftOut = ({ unmeasured }) =>
  unmeasured.length > 0 && h("b.warning", `leaves out ${plural(unmeasured.length, "position")}`);
const reversal = (title) => ({
  ...amount(
    title,
    "reversal_loss",
    "medium",
    "The profit if each open episode went back to its estimated start",
  ),
  cell: ({ reversal_loss }) => profit(reversal_loss && -reversal_loss),
});
const mostAtStake = (books) =>
  books.toSorted((a, b) => breaches(b) - breaches(a) || b.value_at_risk - a.value_at_risk)[0];

/** For the overview. */
export function bookTile({ books }) {
  const book = mostAtStake(books);
  return tile(
    "Value at risk",
    [
      h("a", { href: link("books", { book: book.name }) }, money(book.value_at_risk)),
      h("small", book.currency),
    ],
    h("bdi", book.name),
    breaches(book) > 0 ? h("b.critical", "over a limit") : `${percent(book.episode_share)} in episodes`,
    leftOut(book),
    books.length > 1 && h("a", { href: link("books") }, plural(books.length - 1, "other book")),
  );
}

export async function booksView(parameters) {
  const { books, alerts } = await get("books");
  if (!books.length) {
    const advice = ["No positions yet. Load them with ", h("code", "bubblewatch positions FILE"), "."];
    return panel("Books", null, notice(advice, " The file needs the columns symbol and quantity."));
  }
  const book = parameters.book ? books.find(({ name }) => name === parameters.book) : mostAtStake(books);
  if (!book) return [bookList(books), h("p.panel.notice", `There is no book named ${parameters.book}.`)];
  const sorting = { sort: parameters.sort ?? "value_at_risk", order: parameters.order ?? "desc" };
  const filters = { book: book.name, in_episode: parameters.in_episode, ...sorting };
  const positions = await get("positions", { ...filters, offset: parameters.offset, limit: PAGE_SIZE });
  return [
    books.length > 1 && bookList(books),
    h(
      "div.title",
      h("h1", h("bdi", book.name)),
      breaches(book) > 0 && badge("Over limit", "critical"),
      muted(
        `${book.currency && `in ${book.currency} · `}prices to ${time(book.as_of, book.bar)} · ${book.bar} bars`,
      ),
    ),
    tiles(book),
    h(
      "div.columns",
      h("div.stack", unmeasuredPanel(book), positionPanel(book, positions, filters, sorting)),
      h("div.stack", limitPanel(book, alerts), episodePanel(book), riskPanel(book)),
    ),
  ];
}

function bookList(books) {
  const name = (book) => h("a.symbol", { href: link("books", { book: book.name }) }, h("bdi", book.name));
  const remarks = (book) =>
    h("span.badges", breaches(book) > 0 && badge("Over limit", "critical"), leftOut(book));
  const columns = [
    { title: "Book", cell: name },
    amount("Value", "value", "medium"),
    { title: "Last bar", style: "number medium", cell: (book) => profit(book.pnl) },
    amount("Gross", "gross_exposure", "wide"),
    amount("Value at risk", "value_at_risk"),
    { title: "In episodes", style: "number medium", cell: (book) => percent(book.episode_share) },
    reversal("If runs reverse"),
    { title: "", style: "wraps", cell: remarks },
  ];
  return panel("Books", null, table(columns, books));
}

function tiles(book) {
  const { value, pnl, unrealised_pnl, long_exposure, short_exposure, reversal_loss } = book;
  return h(
    "div.tiles",
    tile(
      "Value",
      money(value),
      ["last bar ", profit(pnl)],
      unrealised_pnl !== null && ["unrealised ", profit(unrealised_pnl)],
    ),
    tile(
      "Gross exposure",
      money(book.gross_exposure),
      `long ${money(long_exposure)}`,
      `short ${money(short_exposure)}`,
    ),
    tile(
      `Value at risk, ${level(book.var_level)}`,
      money(book.value_at_risk),
      `next ${book.bar} bar`,
      leftOut(book),
    ),
    tile(
      "In an open episode",
      percent(book.episode_share),
      reversal_loss !== 0 &&
        `${reversal_loss < 0 ? "gains" : "loses"} ${money(Math.abs(reversal_loss))} if the runs reverse`,
    ),
  );
}

function positionPanel(book, page, filters, sorting) {
  const name = ({ symbol, problem }) => (problem === "no_price" ? h("bdi", symbol) : symbolName({ symbol }));
  const state = ({ episodes, problem, reason }) =>
    h("span.badges", episodes.map(kindBadge), problem && badge(PROBLEMS[problem], "warning", reason));
  const size = ({ quantity, multiplier }) =>
    `${count(quantity)}${multiplier === 1 ? "" : ` × ${count(multiplier)}`}`;
  const last = (it) => [price(it.price), it.currency !== book.currency && muted(` ${it.currency}`)];
  const columns = [
    { title: "Symbol", sort: "symbol", cell: name },
    { title: "State", style: "wraps", cell: state },
    { title: "Quantity", sort: "quantity", style: "number medium", cell: size },
    { title: "Price", style: "number wide", cell: last },
    amount("Value", "value", "medium"),
    { title: "Last bar", sort: "pnl", style: "number medium", cell: (position) => profit(position.pnl) },
    amount("VaR", "value_at_risk", "", "Its contribution to the book's value at risk. A hedge's is negative"),
    amount("Shortfall", "expected_shortfall", "widest", "Its contribution to the expected shortfall"),
    reversal("If it reverses"),
  ];
  return panel(
    "Positions",
    [chips("in_episode", { "": "All", true: "In an episode" }), download("positions", filters)],
    table(columns, page.items, "No such positions.", { sorting }),
    pager(page),
  );
}

function unmeasuredPanel({ unmeasured, allowance }) {
  const columns = [
    { title: "Symbol", cell: ({ symbol }) => h("b", h("bdi", symbol)) },
    { title: "Quantity", style: "number", cell: ({ quantity }) => count(quantity) },
    amount("Value", "value", "medium"),
    amount("Allowance", "allowance", "medium", "A cautious stand-in for its value at risk"),
    {
      title: "Why",
      style: "wraps warning",
      cell: ({ reason, problem }) => sentence(reason ?? PROBLEMS[problem]),
    },
  ];
  const rest = unmeasured.length - MOST_LISTED;
  return (
    unmeasured.length > 0 &&
    panel(
      "Not in the risk figures",
      muted(allowance === null ? "Their risk is unknown" : `Allow ${money(allowance)} more value at risk`),
      table(columns, unmeasured.slice(0, MOST_LISTED)),
      rest > 0 && h("p.footnote", `And ${count(rest)} more, which are marked among the positions.`),
    )
  );
}

function limitPanel({ name: book, limits, bar }, alerts) {
  const row = ({ name, limit, figure: used, breached }) => {
    const shown = name === "episode_share" ? percent : money;
    const gauge =
      used === null
        ? muted(NONE)
        : meter({ statistic: Math.abs(used), boundary: limit }, breached ? "critical" : "plain");
    return [LIMITS[name] ?? name, gauge, `${shown(used)} of ${shown(limit)}`];
  };
  const entry = ({ ts, message, kind }) =>
    h(
      "li",
      badge(...(kind === "book_limit" ? ["Over limit", "critical"] : ["Within limit", "plain"])),
      h("time", time(ts, bar)),
      h("p", message),
    );
  const own = alerts.filter((alert) => alert.book === book).slice(0, 5);
  return (
    limits.length > 0 && panel("Limits", null, facts(limits.map(row)), h("ol.alerts.unnamed", own.map(entry)))
  );
}

function episodePanel({ episodes }) {
  const row = ({ kind, positions, long, short, reversal_loss }) => [
    [kindBadge(kind), " ", count(positions)],
    `long ${money(long)}, short ${money(short)}`,
    `${reversal_loss < 0 ? "gains" : "loses"} ${money(Math.abs(reversal_loss))} if each ${KINDS[kind].toLowerCase()} reverses`,
  ];
  const held = episodes.filter(({ positions }) => positions);
  return panel(
    "Held in episodes",
    null,
    held.length ? facts(held.map(row)) : notice("Nothing held is in one."),
  );
}

function riskPanel(book) {
  const orUndefined = (value, shown) => (value === null ? muted("undefined") : shown(value));
  return panel(
    "Risk",
    muted(`${count(book.observations)} aligned bars`),
    facts([
      [LIMITS.value_at_risk, money(book.value_at_risk), level(book.var_level)],
      [LIMITS.expected_shortfall, money(book.expected_shortfall)],
      ["Volatility", money(book.volatility)],
      [LIMITS.drawdown, money(book.drawdown)],
      [LIMITS.net_exposure, money(book.net_exposure)],
      ["AS index", orUndefined(book.as_index, money)],
      ["EPM", orUndefined(book.epm, figure)],
      ["Required capital", orUndefined(book.required_capital, money)],
    ]),
    [
      book.reason && `Undefined because ${book.reason}.`,
      ...book.notes,
      `Figures are per ${book.bar} bar.`,
    ].map((note) => note && h("p.footnote", sentence(note))),
  );
}
