// Questions put to a book: a scenario, a trade, a longer horizon. Each is kept in the address, and changes nothing.

import { changed } from "../core/address.js";
import { Refusal, get } from "../core/api.js";
import { h } from "../core/dom.js";
import { NONE, day, level, money, navShare, sentence, signedShare } from "../core/format.js";
import { FIGURES, profit } from "./book-figures.js";
import { reportLines, sectionBody } from "./report.js";
import { chips, download, facts, muted, panel, table } from "./widgets.js";

const PATIENCE_SECONDS = 1; // the rest of the page must not wait for the archive
const HORIZONS = { 5: "5 bars", 10: "10", 20: "20", 60: "60" };
const BETWEEN_TRADES = /;|,(?!\d{3}(?![^,;]*=))/; // but not a comma in 1,000

/** What the server refuses is said in its panel, and the rest of the page stays. */
const answer = (path, parameters) =>
  get(path, parameters).catch((error) => {
    if (!(error instanceof Refusal) || error.status === 401) throw error;
    const tone = error.status === 503 ? "" : "critical";
    return { refusal: h(`p.notice.${tone}`, { role: "alert" }, sentence(error.message)) };
  });

function question(name, value, label, placeholder) {
  const field = { name, value, placeholder, "aria-label": label, autocomplete: "off", autocapitalize: "off" };
  return h(
    "form.question",
    { id: `${name}:${value ?? ""}` },
    h("input", { ...field, spellcheck: "false" }),
    h("button", "Try"),
    value && h("a.button", { href: changed({ [name]: null }) }, "Clear"),
  );
}

document.addEventListener("submit", (event) => {
  if (!event.target.matches("form.question")) return;
  event.preventDefault();
  const { name, value } = event.target.querySelector("input");
  location.assign(changed({ [name]: value.trim() }));
});

const share = (value) => (value === null ? NONE : signedShare(value));

function scenarioTable(scenarios) {
  const name = ({ name, title, start, end }) => [
    h("a.opens", { href: changed({ scenario: name }) }, h("bdi", title)),
    start && h("small", `${day(start)} to ${day(end)}`),
  ];
  const columns = [
    { title: "Scenario", style: "wraps", cell: name },
    { title: "Profit", style: "number", cell: ({ pnl }) => profit(pnl) },
    { title: "Of NAV", style: "number", cell: (it) => share(it.share) },
    {
      title: "By stand-ins",
      hint: "The part that is due to positions with no history to go by",
      style: "number medium",
      cell: (it) => (it.stand_ins.length ? profit(it.stand_in_pnl) : muted(NONE)),
    },
  ];
  return table(columns, scenarios, "No scenarios are set.");
}

function positionTable({ positions }) {
  const name = ({ symbol, stand_in }) => [
    h("b", h("bdi", symbol)),
    stand_in && h("small.warning", `stand-in: ${stand_in}`),
  ];
  const columns = [
    { title: "Largest parts", style: "wraps", cell: name },
    { title: "Value", style: "number medium", cell: ({ value }) => money(value) },
    { title: "Move", style: "number", cell: ({ move }) => share(move) },
    { title: "Profit", style: "number", cell: ({ pnl }) => profit(pnl) },
  ];
  return positions.length > 0 && table(columns, positions);
}

export async function stressPanel({ name: book }, { scenario }) {
  const { refusal, scenarios, remarks } = await answer("stress", { book, scenario, wait: PATIENCE_SECONDS });
  const only = scenario && scenarios?.length === 1 && scenarios[0];
  return panel(
    "Stress tests",
    [
      chips("scenario", { "": "Standard", crises: "All crises" }),
      only && download("stress-positions", { book, scenario }),
    ],
    question("scenario", scenario, "A scenario", "SPY=-20% or 2020-02-19..2020-03-23"),
    refusal ?? [
      scenarioTable(scenarios),
      only && positionTable(only),
      remarks.length > 0 && h("div.footnote.lines", reportLines(remarks)),
    ],
  );
}

export async function whatIfPanel({ name: book }, { trade, scenario }) {
  const trades = trade?.split(BETWEEN_TRADES).filter((text) => text.trim());
  const found =
    trades?.length > 0 && (await answer("what-if", { book, trade: trades, scenario, wait: PATIENCE_SECONDS }));
  return panel(
    "What if",
    null,
    question("trade", trade, "Trades", "AAPL=-50%, MSFT=200"),
    found && (found.refusal ?? sectionBody(found.shown)),
  );
}

export async function horizonPanel({ name }, { horizon = "10" }) {
  const book = await answer("horizon", { book: name, horizon });
  const row = (figure) => [
    `${FIGURES[figure]}, ${level(book.var_level)}`,
    money(book[figure]),
    book.shares[figure] !== null && `${navShare(book.shares[figure])} of NAV`,
  ];
  return panel(
    "Further ahead",
    chips("horizon", HORIZONS, horizon),
    book.refusal ?? facts(["value_at_risk", "expected_shortfall"].map(row)),
  );
}
