// The browser's own notifications, for a reader who has asked for them.

import { link, storyLink } from "../core/address.js";
import { get } from "../core/api.js";
import { count, widthSeconds } from "../core/format.js";
import { kindOf } from "../core/kinds.js";
import { prefer, preference } from "../core/preferences.js";
import { alertText } from "./alerts.js";
import { bookAlertText } from "./book-figures.js";

const [GATHER_MS, MOST_APART] = [1500, 3];
const [QUARTER_HOUR, LONG_WEEKEND] = [900, 4 * 86_400];
let waiting = [];

/** Browsers offer them only on HTTPS and on this machine's own addresses. */
export const canNotify = () => isSecureContext && "Notification" in window;
export const isNotifying = () =>
  canNotify() && preference("notify") === "on" && Notification.permission === "granted";

export async function toggleNotifications() {
  const wanted = !isNotifying() && (await Notification.requestPermission()) === "granted";
  prefer("notify", wanted ? "on" : "");
}

/** Alerts of a history that is being loaded are no news. A bar's alert comes when the next one begins. */
function isNews({ ts, bar, severity }, now) {
  const width = widthSeconds(bar);
  const age = (new Date(now) - new Date(ts)) / 1000;
  return severity !== "info" && age < 2 * width + (width < 86_400 ? QUARTER_HOUR : LONG_WEEKEND);
}

/** `scope` is the header's choice of group, desk, bar width and list. */
export function notifyOf(alert, now, scope) {
  if (alert.book !== undefined) return notifyOfBook(alert, scope);
  if (alert.group !== undefined) return notifyOfGroup(alert, scope);
  if (isNotifying() && isNews(alert, now) && waiting.push(alert) === 1)
    setTimeout(announce, GATHER_MS, scope);
}

/** A breach is of now, whatever the time of the prices that caused it. */
function notifyOfBook(alert, { desk }) {
  if (isNotifying() && alert.severity !== "info" && (!desk || alert.desk === desk))
    display(alert.book, bookAlertText(alert), alert.id, link("books", { book: alert.book }));
}

function notifyOfGroup({ id, group, severity, from_history, message }, scope) {
  if (isNotifying() && severity !== "info" && !from_history && (scope.group ?? group) === group)
    display(group, message, id, link("groups", { name: group }));
}

async function announce({ desk, bar, only, group }) {
  const alerts = waiting;
  waiting = [];
  const nothing = { muted: [], acknowledged: [], watchlist: [] };
  const { muted, acknowledged, watchlist } = await get("decisions").catch(() => nothing);
  const { marks = {} } = await get("alerts", { only: "held", limit: 1000 }).catch(() => ({}));
  const held = (symbol) => Object.hasOwn(marks, symbol) && marks[symbol].held;
  const among = (decisions, name, value) => decisions.some((decision) => decision[name] === value);
  const listed = { watchlist: (symbol) => among(watchlist, "symbol", symbol), held }[only] ?? (() => true);
  const members = group && (await get("group", { name: group, points: 4 }).catch(() => null))?.symbols;
  const wanted = alerts
    .filter((it) => !members || members.includes(it.symbol))
    .filter((it) => (!desk || it.desk === desk) && (!bar || it.bar === bar || !kindOf(it.kind).replayable) && listed(it.symbol))
    .filter((it) => !among(muted, "symbol", it.symbol) && !among(acknowledged, "episode", it.episode))
    .sort(
      (a, b) => !held(a.symbol) - !held(b.symbol) || (a.severity > b.severity) - (a.severity < b.severity),
    );
  const symbols = [...new Set(wanted.map((alert) => alert.symbol))];
  if (symbols.length > MOST_APART) {
    const title = `Alerts on ${count(symbols.length)} symbols`;
    return display(title, symbols.slice(0, 12).join(", "), wanted[0].id, link("alerts"));
  }
  for (const symbol of symbols) {
    const alert = wanted.find((it) => it.symbol === symbol);
    const body = [alertText(alert), held(symbol) && `Held: ${held(symbol)}`].filter(Boolean).join("\n");
    display(symbol, body, alert.id, storyLink(alert));
  }
}

/** Several tabs that give one `tag` show one notification. */
function display(title, body, tag, address) {
  const notification = new Notification(title, { body, tag, icon: "static/icon.svg" });
  notification.onclick = () => {
    focus();
    location.assign(address);
    notification.close();
  };
}
