// Figures and times in words. A time carries its year unless it is a time of day this year.

import { preference } from "./preferences.js";

export { KINDS } from "./kinds.js";

export const NONE = "–";
export const DETECTORS = { fluc: "FLUC", cusum: "CUSUM", backward_cusum: "Backward CUSUM" };
export const GRADES = {
  "large and beyond chance": "Very large for this asset, and steadier than chance would make it",
  large: "Very large for this asset, though chance could explain it",
  "small but steady": "Steadier than chance would make it, though not large for this asset",
};
export const RISK_FIGURES = {
  as_index: "AS index",
  required_capital: "Required capital",
  epm: "EPM",
  volatility: "Volatility",
  drawdown: "Drawdown",
  value_at_risk: "Value at risk",
  expected_shortfall: "Expected shortfall",
};
const UNIT_SECONDS = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const formatter = (options) => {
  const { format } = new Intl.NumberFormat("en-US", { signDisplay: "negative", ...options });
  return (value) => (value === null || value === undefined ? NONE : format(value).replace(/^-/, "−"));
};
const decimals = (digits) => ({ minimumFractionDigits: digits, maximumFractionDigits: digits });

export const count = formatter({ maximumFractionDigits: 8 });
export const level = formatter({ style: "percent", maximumFractionDigits: 4 });
const whole = formatter(decimals(0));
export const fixed = formatter(decimals(2));
export const percent = formatter({ style: "percent", ...decimals(1) });
const signedPercent = formatter({ style: "percent", signDisplay: "exceptZero", ...decimals(1) });
const signedWholePercent = formatter({ style: "percent", signDisplay: "exceptZero" });
const smallPercent = formatter({ style: "percent", maximumSignificantDigits: 2 });
const threeDigits = formatter({ minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
const fiveDigits = formatter({ minimumSignificantDigits: 3, maximumSignificantDigits: 5 });
const scientific = formatter({ notation: "scientific", maximumSignificantDigits: 3 });

const isExtreme = (value, small) => Math.abs(value) < small || Math.abs(value) >= 1e12;

export function figure(value) {
  if (value === 0) return "0";
  return isExtreme(value, 1e-4) ? scientific(value).toLowerCase() : threeDigits(value);
}

export function price(value) {
  if (value && isExtreme(value, 1e-9)) return scientific(value).toLowerCase();
  return Math.abs(value) >= 10 ? fixed(value) : fiveDigits(value);
}

export const probability = (value) => (value === null ? NONE : value < 0.001 ? "<0.001" : value.toFixed(3));

export function runUp({ run_up, levels }) {
  if (levels) return `${run_up > 0 ? "+" : ""}${price(run_up)}`;
  if (run_up < -0.999 && run_up > -1) return `−${Math.floor(-10_000 * run_up) / 100}%`; // never rounded to all of it
  return (run_up >= 1 ? signedWholePercent : signedPercent)(run_up);
}

/** A loss or a fall, as a share of the stake or with `levels` in units of price. */
export const share = (value, levels) =>
  levels ? price(value) : value && value < 0.01 ? smallPercent(value) : percent(value);

/** Less than half a cent is what rounding leaves of no change at all. */
export const isNothing = (amount) => !(Math.abs(amount) >= 0.005);
export const money = (value) => (Math.abs(value) >= 10 || isNothing(value) ? whole(value) : fixed(value));
export const signedMoney = (value) => `${value > 0 && !isNothing(value) ? "+" : ""}${money(value)}`;
/** Shares of a book's net asset value, where a hundredth of a percent is money. */
export const navShare = formatter({ style: "percent", maximumFractionDigits: 2 });
export const signedShare = formatter({ style: "percent", signDisplay: "exceptZero", ...decimals(2) });

/** Such as "peaked at 347.51, now 44.0% below". */
export function turn({ direction, peak_price, price: last, levels }, when = "now") {
  const [turned, side] = direction === "down" ? ["bottomed", "above"] : ["peaked", "below"];
  const gap = Math.abs(last - peak_price) / (levels ? 1 : peak_price);
  if (!gap) return `at its ${direction === "down" ? "low" : "high"} of ${price(peak_price)}`;
  return `${turned} at ${price(peak_price)}, ${when} ${share(gap, levels)} ${side}`;
}

export function ending(episode, when) {
  const { outcome, direction } = episode;
  if (outcome === "dropped") return "no longer followed";
  return `${outcome === "burst" && direction === "down" ? "rebounded" : outcome}: ${turn(episode, when)}`;
}

export const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;

export const sentence = (text) => text[0].toUpperCase() + text.slice(1);

export function widthSeconds(bar) {
  const [, number, unit] = bar.match(/^(\d+)(\w+)$/) ?? [];
  return number * UNIT_SECONDS[unit] || UNIT_SECONDS.d;
}

/** The width at which a list shows each symbol once. */
export const mainWidth = (widths) => (widths.includes("1d") ? "1d" : widths[0]);

export const isDaily = (bar) => widthSeconds(bar) >= UNIT_SECONDS.d;

let [dayZones, shownSymbol] = [{ usual: "UTC", rules: [], known: new Map() }, undefined];
const calendars = new Map();

/** A pattern of the settings, with its `*`, `?` and `[…]`. */
function matcher(pattern) {
  const source = pattern.replace(/\[(!?)(\]?[^\]]*)\]|\W/gu, (all, not, set) => {
    if (set) return `[${not && "^"}${set.replace(/[\\\]^]/g, "\\$&")}]`;
    return { "*": ".*", "?": "." }[all] ?? all.replace(/\W/g, "\\$&");
  });
  try {
    return new RegExp(`^${source}$`, "s");
  } catch {
    return /(?!)/; // a range that runs backwards
  }
}

/**
 * Daily bars are dated where their symbol's days begin: elsewhere a close could fall on another date.
 * `symbol` is the one that the view is about, if any.
 */
export function dateIn({ timezone, timezones }, symbol) {
  const key = JSON.stringify([timezone, timezones]);
  shownSymbol = symbol;
  if (key === dayZones.key) return;
  const rules = timezones.map(([pattern, zone]) => ({ pattern: matcher(pattern), zone }));
  dayZones = { key, usual: timezone, rules, known: new Map() };
}

function dayZone(symbol = "") {
  const { usual, rules, known } = dayZones;
  if (!known.has(symbol)) known.set(symbol, rules.find((it) => it.pattern.test(symbol))?.zone ?? usual);
  return known.get(symbol);
}

export const isLocal = () => preference("clock") !== "utc";

function partsIn(timeZone, date) {
  if (!calendars.has(timeZone)) {
    const numbers = Object.fromEntries(["year", "month", "day"].map((name) => [name, "numeric"]));
    const ofDay = Object.fromEntries(["hour", "minute", "second"].map((name) => [name, "2-digit"]));
    const options = { timeZone, hourCycle: "h23", timeZoneName: "short", ...numbers, ...ofDay };
    calendars.set(timeZone, new Intl.DateTimeFormat("en-US", options));
  }
  return Object.fromEntries(
    calendars
      .get(timeZone)
      .formatToParts(date)
      .map(({ type, value }) => [type, value]),
  );
}

const readerZone = () => (isLocal() ? undefined : "UTC");

/** The name of the zone in which times of day are shown. */
export const clock = () => partsIn(readerZone(), new Date()).timeZoneName;

export function timeParts(iso, bar, symbol = shownSymbol) {
  const { day, month, year, hour, minute, second } = partsIn(
    isDaily(bar) ? dayZone(symbol) : readerZone(),
    new Date(iso),
  );
  const minutes = `${hour}:${minute}`;
  return { day, month: MONTHS[month - 1], year: Number(year), minutes, seconds: `${minutes}:${second}` };
}

let showsEveryYear = false;

/** Gives what `draw` makes, with this year written out too: for what is kept, and read in another. */
export function withYears(draw) {
  showsEveryYear = true;
  try {
    return draw();
  } finally {
    showsEveryYear = false;
  }
}

/** As precise as a bar of this width needs. */
export function time(iso, bar = "1m", symbol = shownSymbol) {
  if (!iso) return NONE;
  const { day, month, year, minutes, seconds } = timeParts(iso, bar, symbol);
  if (isDaily(bar)) return `${day} ${month} ${year}`;
  const ofYear = year === new Date().getFullYear() && !showsEveryYear ? "" : ` ${year}`;
  return `${day} ${month}${ofYear} ${bar.endsWith("s") ? seconds : minutes}`;
}

/** A plain date, such as 2024-03-01, which is the same in every zone. */
export function day(date) {
  const [year, month, ofMonth] = date.split("-").map(Number);
  return `${ofMonth} ${MONTHS[month - 1]} ${year}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  const days = seconds / 86_400;
  if (days < 90) return `${Math.round(days)} days`;
  return days < 730 ? `${Math.round(days / 30.44)} months` : `${(days / 365.25).toFixed(1)} years`;
}

export const between = (from, to) => duration((new Date(to) - new Date(from)) / 1000);

/** `now` is the server's time: the reader's clock may be wrong. */
export const ago = (iso, now) => (iso ? `${between(iso, now)} ago` : "never");
