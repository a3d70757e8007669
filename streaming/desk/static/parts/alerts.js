// Alerts in a trader's words.

import { h } from "../core/dom.js";
import { RISK_FIGURES, ending, runUp, sentence, time } from "../core/format.js";
import { episodeKindOf, kindOf, kindTitle } from "../core/kinds.js";
import { badge, heldNote, markBadges, notice, symbolName, toneOf } from "./widgets.js";

function alertBadges(alert) {
  const kind = kindOf(alert.kind);
  if (kind.phase === "ended") return badge(kindTitle(kind.name), "plain");
  const tone = alert.direction ? toneOf(alert.direction) : alert.severity === "info" ? "plain" : "warning";
  const critical = alert.severity === "critical" && badge("Critical", "critical");
  return h("span.badges", badge(kindTitle(episodeKindOf(alert) ?? kind.name), tone), critical);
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
  if (!episodeKindOf(alert)) return alertText(alert);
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
