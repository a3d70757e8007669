// Alerts in a trader's words.

import { h } from "../core/dom.js";
import { KINDS, RISK_FIGURES, ending, runUp, sentence, time } from "../core/format.js";
import { badge, heldNote, markBadges, notice, symbolName, toneOf } from "./widgets.js";

const OTHERS = {
  risk_limit: ["Over limit", "warning"],
  risk_limit_cleared: ["Within limit", "plain"],
  suspected_split: ["Split?", "warning"],
};

const kindOf = ({ kind, direction }) =>
  kind === "escalated" ? { up: "bubble", down: "crash" }[direction] : kind.replace(/_(ended|escalated)$/, "");

function alertBadges(alert) {
  if (!alert.direction) return badge(...(OTHERS[alert.kind] ?? [alert.kind, "plain"]));
  const name = KINDS[kindOf(alert)];
  if (alert.outcome) return badge(`${name} ended`, "plain");
  const critical = alert.severity === "critical" && badge("Critical", "critical");
  return h("span.badges", badge(name, toneOf(alert.direction)), critical);
}

/** The alert's own message, without the symbol that it begins with and with its time in the reader's zone. */
export function alertText({ symbol, bar, message, started_at }) {
  const text = message.replace(`${symbol} (${bar} bars): `, "");
  const dated = text.replace(/since \d{4}-\d\d-\d\d( \d\d:\d\d UTC)?/, `since ${time(started_at, bar)}`);
  return sentence(
    dated.replace(/^\w+/, (word) => (Object.hasOwn(RISK_FIGURES, word) ? RISK_FIGURES[word] : word)),
  );
}

/** Beside its badge, an episode's alert need not repeat its kind. */
function story(alert, levels) {
  if (!alert.direction) return alertText(alert);
  const rule = alert.message.match(/ \(rule: .*\)$/)?.[0] ?? "";
  if (alert.outcome) return sentence(ending({ ...alert, levels }));
  return `${runUp({ ...alert, levels })} since ${time(alert.started_at, alert.bar)}${rule}`;
}

/** `page` is an answer of /api/alerts. `extra` may add something under an alert's text. */
export function alertList({ items, marks, levels, acknowledged }, empty, { named = true, extra } = {}) {
  const entry = (alert) => {
    const own = named && Object.hasOwn(marks, alert.symbol) ? marks[alert.symbol] : {};
    const isHandled = own.muted || acknowledged.includes(alert.episode);
    return h(
      `li.${isHandled ? "handled" : ""}`,
      { id: `alert-${alert.id}` },
      h("span.badges", named && symbolName(alert), markBadges({ muted: own.muted })),
      alertBadges(alert),
      h("time", time(alert.ts, alert.bar)),
      h("p", story(alert, levels.includes(alert.symbol)), heldNote(own), extra?.(alert)),
    );
  };
  return items.length ? h(`ol.alerts.${named ? "" : "unnamed"}`, items.map(entry)) : notice(empty);
}
