// Figures and times in words. Times are UTC, and carry their year unless they are a time of day this year.

export const NONE = "–";
export const DETECTORS = { fluc: "FLUC", cusum: "CUSUM", backward_cusum: "Backward CUSUM" };
export const RISK_FIGURES = { as_index: "AS index", required_capital: "Required capital", epm: "EPM" };
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const formatter = (options) => {
  const { format } = new Intl.NumberFormat("en-US", options);
  return (value) => (value === null || value === undefined ? NONE : format(value).replace(/^-/, "−"));
};
const decimals = (digits) => ({ minimumFractionDigits: digits, maximumFractionDigits: digits });

export const count = formatter({});
export const fixed = formatter(decimals(2));
export const percent = formatter({ style: "percent", ...decimals(1) });
const signedPercent = formatter({ style: "percent", signDisplay: "exceptZero", ...decimals(1) });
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
  return levels ? `${run_up > 0 ? "+" : ""}${price(run_up)}` : signedPercent(run_up);
}

export const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;

export const sentence = (text) => text[0].toUpperCase() + text.slice(1);

export const isDaily = (bar) => !/^\d+(ms|s|m|h)$/.test(bar);

export function timeParts(iso) {
  const date = new Date(iso);
  const [day, month, year] = [date.getUTCDate(), MONTHS[date.getUTCMonth()], date.getUTCFullYear()];
  const seconds = date.toISOString().slice(-13, -5);
  return { day, month, year, seconds, minutes: seconds.slice(0, 5) };
}

/** As precise as a bar of this width needs. */
export function time(iso, bar = "1m") {
  if (!iso) return NONE;
  const { day, month, year, minutes, seconds } = timeParts(iso);
  if (isDaily(bar)) return `${day} ${month} ${year}`;
  const ofYear = year === new Date().getUTCFullYear() ? "" : ` ${year}`;
  return `${day} ${month}${ofYear} ${bar.endsWith("s") ? seconds : minutes}`;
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
