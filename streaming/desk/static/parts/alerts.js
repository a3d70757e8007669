// Alerts in a trader's words.

import { alertLink } from "../core/address.js";
import { amount } from "../core/amounts.js";
import { h } from "../core/dom.js";
import { RISK_FIGURES, ending, runUp, sentence, time, timeParts } from "../core/format.js";
import { episodeKindOf, kindOf, kindTitle } from "../core/kinds.js";
import { contextWords } from "./context.js";
import { badge, heldNote, markBadges, notice, symbolName, toneOf } from "./widgets.js";

function alertBadges(alert, withWidth) {
  const kind = kindOf(alert.kind);
  const width = withWidth && alert.episode && h("span.width", alert.bar);
  if (kind.phase === "ended") return h("span.badges", badge(kindTitle(kind.name), "plain"), width);
  const tone = alert.direction ? toneOf(alert.direction) : alert.severity === "info" ? "plain" : "warning";
  const critical = alert.severity === "critical" && badge("Critical", "critical");
  return h("span.badges", badge(kindTitle(episodeKindOf(alert) ?? kind.name), tone), critical, width);
}

/** The alert's own message, without the symbol that it begins with and with its time in the reader's zone. */
export function alertText({ symbol, bar, message, started_at }) {
  const opening = [`${symbol} (${bar} bars): `, `${symbol}: `].find((it) => message.startsWith(it)) ?? "";
  const text = message.slice(opening.length);
  const dated = text.replace(/since \d{4}-\d\d-\d\d( \d\d:\d\d UTC)?/, `since ${time(started_at, bar, symbol)}`);
  return sentence(
    dated.replace(/^\w+/, (word) => (Object.hasOwn(RISK_FIGURES, word) ? RISK_FIGURES[word] : word)),
  );
}

/** Beside its badge, an episode's alert need not repeat its kind. An ending gives the whole move. */
function news(alert, levels) {
  if (!episodeKindOf(alert)) {
    const text = alertText(alert).replace(`${kindTitle(alert.kind)}, `, "");
    return text.replace(/(^| )-(?=\d)/g, "$1−").replace(" today", " on the day");
  }
  const { bar, started_at, story, ts } = alert;
  const move = (run_up, start, word) => `${runUp({ run_up, levels })} ${word} ${time(start, bar, alert.symbol)}`;
  if (!alert.outcome) {
    const rule = alert.message.match(/ \(rule: .*\)$/)?.[0] ?? "";
    const volume = alert.volume_ratio >= 2 ? `, on ${amount(alert.volume_ratio, 2)}× the usual volume` : "";
    return `${move(alert.run_up, started_at, "since")}${rule}${volume}`;
  }
  const own = move(alert.peak_run_up, started_at, "from");
  const whole = story?.ended_at === ts && move(story.change, story.started_at, "from");
  return `${own}; ${ending({ ...alert, levels }, "then")}${whole && whole !== own ? `. The whole story: ${whole}` : ""}`;
}

const contextNote = ({ context, kind }) =>
  context &&
  h("small.context", kind !== "shock" && `${runUp({ run_up: context.move })} on the day; `, contextWords(context));

/** When it was raised by the clock, and what became of it at each destination. */
export function recordOf({ raised_at, from_history, deliveries }) {
  const delivery = ({ destination, outcome, text, at }) =>
    h(
      `span.${["failed", "unconfirmed"].includes(outcome) ? "warning" : ""}`,
      h("bdi", destination),
      `: ${text}, ${time(at, "1s")}`,
    );
  const raised = `Raised ${time(raised_at, "1s")}${from_history ? " from loaded history, and sent to no one" : ""}`;
  return h(
    "small.record",
    h("span", raised_at ? raised : "When it was raised is not on record"),
    !from_history && (deliveries.length ? deliveries.map(delivery) : h("span", "no delivery is on record")),
  );
}

/** `page` is an answer of /api/alerts. Each alert is `linked` to its story, and may show its `record`. */
export function alertList({ items, marks, levels, acknowledged }, empty, options = {}) {
  const { named = true, linked = true, record = false, prefix = "alert" } = options;
  const entry = (alert) => {
    const own = named && Object.hasOwn(marks, alert.symbol) ? marks[alert.symbol] : {};
    const isHandled = linked && (own.muted || acknowledged.includes(alert.episode));
    const href = alertLink(alert);
    return h(
      `li.${isHandled ? "handled" : ""}`,
      { id: `${prefix}-${alert.id}` },
      h("span.badges", named && symbolName(alert, href), markBadges({ muted: own.muted })),
      linked && !named ? h("a.opens", { href }, alertBadges(alert)) : alertBadges(alert, !linked),
      h(
        "time",
        time(
          alert.ts,
          kindOf(alert.kind).replayable || !isTimeOfDay(alert) ? alert.bar : record ? "1s" : "1m",
          alert.symbol,
        ),
      ),
      h("p", news(alert, levels.includes(alert.symbol)), contextNote(alert), heldNote(own), record && recordOf(alert)),
    );
  };
  return items.length ? h(`ol.alerts.${named ? "" : "unnamed"}`, items.map(entry)) : notice(empty);
}

/** An alert raised on the tick has the tick's time, unless that is a daily close with only a date. */
const isTimeOfDay = ({ ts, symbol }) => timeParts(ts, "1d", symbol).seconds !== "00:00:00";
