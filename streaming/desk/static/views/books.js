// What the desk holds: what it is worth, how its day is going, and what it may lose.

import { link } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import {
  KINDS,
  count,
  day,
  figure,
  fixed,
  level,
  money,
  navShare,
  percent,
  plural,
  price,
  sentence,
  signedShare,
  time,
} from "../core/format.js";
import {
  FIGURES,
  bookAlertList,
  bookName,
  leavesOut,
  limitBadge,
  limitPanel,
  profit,
} from "../parts/book-figures.js";
import { changesPanel, curvePanel } from "../parts/book-past.js";
import { horizonPanel, stressPanel, whatIfPanel } from "../parts/stress.js";
import {
  PAGE_SIZE,
  badge,
  chips,
  download,
  facts,
  kindBadge,
  muted,
  notice,
  pager,
  panel,
  symbolName,
  table,
  tile,
} from "../parts/widgets.js";

export { profit };

const PROBLEMS = {
  no_price: "No price",
  no_rate: "No exchange rate",
  stale: "Stale",
  short_history: "Short history",
  not_repriced: "Option not priced",
};
const [MOST_LISTED, ALERTS_A_PAGE] = [20, 5];

const amount = (title, name, style = "", hint) => ({
  title,
  hint,
  sort: name,
  style: `number ${style}`,
  cell: (item) => money(item[name]),
});
const gain = (title, name, style) => ({ ...amount(title, name, style), cell: (item) => profit(item[name]) });
const reversal = (title, name = "reversal_loss") => ({
  ...amount(title, name, "wide", "The profit if each open episode went back to its estimated start"),
  cell: (item) => profit(item[name] && -item[name]),
});
const weight = {
  ...amount("Weight", "weight", "medium", "Its value over the net asset value"),
  cell: (item) => percent(item.weight),
};
/** What a phone has no columns for goes under the figure beside it. */
const withNarrow = (column, below) => ({
  ...column,
  cell: (item) => [column.cell(item), h("small.narrow", below(item))],
});
const ofNav = (book, name) => book.shares[name] !== null && `${navShare(book.shares[name])} of NAV`;
const breaches = (book) => book.limits.filter((limit) => limit.breached).length;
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
    book.day_pnl !== null && ["day ", profit(book.day_pnl)],
    limitBadge(book) || `${percent(book.episode_share)} in episodes`,
    leavesOut(book.unmeasured.length),
    books.length > 1 && h("a", { href: link("books") }, plural(books.length - 1, "other book")),
  );
}

/** For the Alerts view, under its filters. A search for symbols or for one of their kinds leaves it out. */
export async function bookAlertsPanel({ find, symbol, kind, only, desk, severity, from, to, book_offset }) {
  if (find || symbol || only === "watchlist" || (kind && kind !== "risk_limit")) return null;
  const filters = { desk, severity, from, to };
  const page = await get("book-alerts", { ...filters, offset: book_offset, limit: ALERTS_A_PAGE }).catch(
    () => null, // a banner says why the books cannot be read, and the symbols' alerts still can
  );
  return (
    page?.total > 0 &&
    panel(
      "Alerts on books",
      download("book-alerts", filters),
      bookAlertList(page.items),
      pager(page, ALERTS_A_PAGE, "book_offset"),
    )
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
  const by = book.columns.includes(parameters.by) ? parameters.by : book.columns[0];
  const [positions, groups, past, stress, whatIf, horizon] = await Promise.all([
    get("positions", { ...filters, offset: parameters.offset, limit: PAGE_SIZE }),
    get("breakdown", { book: book.name, by, offset: parameters.group_offset, limit: MOST_LISTED }),
    get("performance", { book: book.name }),
    ...[stressPanel, whatIfPanel, horizonPanel].map((asked) => asked(book, parameters)),
  ]);
  return [
    books.length > 1 && bookList(books),
    h(
      "div.title",
      h("h1", h("bdi", book.name)),
      limitBadge(book),
      muted(`in ${book.currency} · prices to ${pricesTo(book)} · ${book.bar} bars`),
      h("div.tools", h("a.button", { href: link("report", { book: book.name }) }, "Morning report")),
    ),
    tiles(book, past),
    cautionPanel(book),
    h(
      "div.columns.book",
      h(
        "div.stack",
        unmeasuredPanel(book),
        stress,
        whatIf,
        positionPanel(book, positions, filters, sorting),
        breakdownPanel(book, by, groups),
      ),
      h(
        "div.stack",
        limitPanel(book, alerts),
        curvePanel(past),
        changesPanel(past),
        episodePanel(book),
        riskPanel(book),
        horizon,
      ),
    ),
  ];
}

/** A time of midnight UTC is a file's plain date. */
const pricesTo = ({ as_of, day: date }) => (as_of?.endsWith("T00:00:00Z") ? day(date) : time(as_of, "1s"));

function bookList(books) {
  const remarks = (book) => h("span.badges", limitBadge(book), leavesOut(book.unmeasured.length));
  const narrowly = (book) => [limitBadge(book), leavesOut(book.unmeasured.length)].map((it) => it && h("div", it));
  const columns = [
    withNarrow({ title: "Book", cell: (book) => bookName(book.name) }, narrowly),
    withNarrow(amount("NAV", "nav"), (book) => book.currency),
    { title: "In", style: "medium", cell: (book) => muted(book.currency) },
    gain("Day", "day_pnl"),
    amount("Gross", "gross_exposure", "wide"),
    amount("Value at risk", "value_at_risk", "medium"),
    { title: "In episodes", style: "number medium", cell: (book) => percent(book.episode_share) },
    reversal("If run-ups reverse", "runup_reversal_loss"),
    reversal("If sell-offs do", "selloff_reversal_loss"),
    { title: "", style: "wraps medium", cell: remarks },
  ];
  return panel("Books", null, table(columns, books));
}

function tiles(book, { curve, month, year }) {
  const { nav, value, day_pnl, day_pnl_since, traded_pnl, unrealised_pnl, shares } = book;
  const period = (name, found) =>
    curve.length > 1 &&
    found && [`${name} `, profit(found.pnl, found.share === null ? undefined : signedShare(found.share))];
  return h(
    "div.tiles",
    tile(
      FIGURES.nav,
      money(nav),
      month?.first_day !== curve[0]?.day && period("month", month),
      period(year?.first_day === curve[0]?.day ? `from ${year && day(year.first_day)} on` : "year", year),
      money(value) !== money(nav) && `${money(value)} with futures at full value`,
      unrealised_pnl !== null && ["unrealised ", profit(unrealised_pnl)],
      leavesOut(book.unvalued),
    ),
    tile(
      "Day's profit",
      [profit(day_pnl), shares.day_pnl !== null && h("small", signedShare(shares.day_pnl))],
      day_pnl_since ? `since the close of ${day(day_pnl_since)}` : "no earlier close is known",
      money(traded_pnl) !== "0" && [profit(traded_pnl), " of it from trades"],
      leavesOut(book.unvalued),
    ),
    tile(
      FIGURES.gross_exposure,
      money(book.gross_exposure),
      ofNav(book, "gross_exposure"),
      `long ${money(book.long_exposure)}`,
      `short ${money(book.short_exposure)}`,
      leavesOut(book.unvalued),
    ),
    tile(
      `Value at risk, ${level(book.var_level)}`,
      money(book.value_at_risk),
      ofNav(book, "value_at_risk"),
      `next ${book.bar} bar`,
      leavesOut(book.unmeasured.length),
    ),
  );
}

function cautionPanel({ notes, other_reading: other }) {
  const reading = other && [
    `If each suspected split is one: net asset value ${money(other.nav)}, day's profit `,
    profit(other.day_pnl),
    `, value at risk ${money(other.value_at_risk)}. Limits are checked on the worse reading.`,
  ];
  const cautions = [...notes.map(sentence), reading].filter(Boolean);
  const items = cautions.map((text) => h("li", text));
  return items.length > 0 && panel("Cautions", null, h("ul.cautions", items));
}

function positionPanel(book, page, filters, sorting) {
  const name = ({ symbol, problem, kind }) =>
    problem === "no_price" || ["cash", "option"].includes(kind) ? h("b.symbol", h("bdi", symbol)) : symbolName({ symbol });
  const state = ({ episodes, problem, reason, delta_exposure: delta }) =>
    h(
      "span.badges",
      episodes.map(kindBadge),
      problem && badge(PROBLEMS[problem], "warning", reason),
      delta !== null && muted(`delta ${money(delta)}`, "The amount of its underlying that would move as it does"),
    );
  const size = ({ quantity, multiplier }) =>
    `${count(quantity)}${multiplier === 1 ? "" : ` × ${count(multiplier)}`}`;
  const last = (it) => [price(it.price), it.price !== null && it.currency !== book.currency && muted(` ${it.currency}`)];
  const holding = (it) => [
    size(it),
    it.kind === "cash" ? ` ${it.currency}` : it.price !== null && [" at ", last(it)],
    (it.episodes.length > 0 || it.problem) && h("div", state(it)),
  ];
  const columns = [
    withNarrow({ title: "Symbol", sort: "symbol", cell: name }, holding),
    { title: "State", style: "wraps medium", cell: state },
    { title: "Quantity", sort: "quantity", style: "number medium", cell: size },
    { title: "Price", style: "number medium", cell: last },
    withNarrow(amount("Value", "value"), (it) => it.weight !== null && percent(it.weight)),
    weight,
    gain("Day", "day_pnl"),
    amount("VaR", "value_at_risk", "", "Its contribution to the book's value at risk. A hedge's is negative"),
    amount("Shortfall", "expected_shortfall", "widest", "Its contribution to the expected shortfall"),
    book.benchmark && { ...amount("Beta", "beta", "wide"), cell: (it) => fixed(it.beta) },
    reversal("If it reverses"),
  ];
  return panel(
    "Positions",
    [chips("in_episode", { "": "All", true: "In an episode" }), download("positions", filters)],
    table(columns.filter(Boolean), page.items, "No such positions.", { sorting }),
    pager(page),
  );
}

function breakdownPanel(book, by, page) {
  const name = (group) => [
    group.name ? h("bdi", group.name === "cash" ? "Cash" : group.name) : muted("None given"),
    group.unmeasured > 0 && h("small.warning", `${count(group.unmeasured)} not in its risk`),
  ];
  const columns = [
    { title: sentence(by), style: "wraps", cell: name },
    { title: "Positions", style: "number medium", cell: ({ positions }) => count(positions) },
    amount("Gross", "gross_exposure", "medium"),
    withNarrow(amount("Value", "value"), (it) => it.weight !== null && percent(it.weight)),
    weight,
    gain("Day", "day_pnl"),
    amount("VaR", "value_at_risk", "", "Its positions' contributions to the book's value at risk"),
  ];
  const choices = Object.fromEntries(book.columns.map((column) => [column, sentence(column)]));
  return panel(
    "Breakdown",
    [chips("by", choices, by, { group_offset: null }), download("breakdown", { book: book.name, by })],
    table(columns, page.items, "No positions."),
    pager(page, MOST_LISTED, "group_offset"),
  );
}

function unmeasuredPanel({ unmeasured, allowance }) {
  const columns = [
    { title: "Symbol", cell: ({ symbol }) => h("b.symbol", h("bdi", symbol)) },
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

function episodePanel({ episodes, episode_share }) {
  const row = ({ kind, positions, long, short, reversal_loss }) => [
    [kindBadge(kind), " ", positions ? count(positions) : "options"],
    `long ${money(long)}, short ${money(short)}`,
    `${reversal_loss < 0 ? "gains" : "loses"} ${money(Math.abs(reversal_loss))} if each ${KINDS[kind].toLowerCase()} reverses from its last close`,
  ];
  return panel(
    "Held in episodes",
    episodes.length > 0 && muted(`${percent(episode_share)} of gross`),
    episodes.length ? facts(episodes.map(row)) : notice("Nothing held is in one."),
  );
}

function riskPanel(book) {
  const orUndefined = (value, shown) => (value === null ? muted("undefined") : shown(value));
  const row = (name, title = FIGURES[name]) => [title, money(book[name]), ofNav(book, name)];
  return panel(
    "Risk",
    muted(`${count(book.observations)} aligned bars`),
    facts([
      row("value_at_risk", `${FIGURES.value_at_risk}, ${level(book.var_level)}`),
      row("expected_shortfall"),
      row("volatility", "Volatility"),
      [
        FIGURES.drawdown,
        money(book.drawdown),
        book.shares.drawdown !== null && `today's holdings, ${navShare(book.shares.drawdown)} below their peak`,
      ],
      row("net_exposure"),
      book.benchmark && [
        ["Beta to ", h("bdi", book.benchmark)],
        fixed(book.beta),
        book.beta_exposure !== null && `as if it held ${money(book.beta_exposure)} of it`,
      ],
      ["Profit in the last bar", profit(book.pnl)],
      ["AS index", orUndefined(book.as_index, money)],
      ["EPM", orUndefined(book.epm, figure)],
      ["Required capital", orUndefined(book.required_capital, money)],
    ]),
    [book.reason && `Undefined because ${book.reason}.`, `Risk is per ${book.bar} bar, as of the last close.`].map(
      (note) => note && h("p.footnote", sentence(note)),
    ),
  );
}
