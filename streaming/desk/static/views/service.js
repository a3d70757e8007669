// Whether the service can be believed.

import { h } from "../core/dom.js";
import { NONE, ago, count, sentence } from "../core/format.js";
import { badge, muted, notice, panel, table } from "../parts/widgets.js";

const TONES = { live: "good", ok: "good", starting: "plain", reconnecting: "warning", unconfirmed: "warning" };
const counted = (title, name, style = "") => ({
  title,
  style: `number ${style}`,
  cell: (it) => count(it[name]),
});
const text = (title, name, style = "") => ({
  title,
  style: `wraps ${style}`,
  cell: (it) => it[name] || muted(NONE),
});
const STATE = {
  title: "State",
  cell: ({ state }) => badge(state === "ok" ? "OK" : sentence(state), TONES[state] ?? "critical"),
};
// With nothing left to send a destination is no longer failing, but nothing has shown that it works.
const DELIVERY_STATE = {
  ...STATE,
  cell: (it) =>
    it.state === "ok" && new Date(it.failures[0]?.at) > new Date(it.last_sent_at ?? 0)
      ? badge("Last try failed", "warning")
      : STATE.cell(it),
};

export function feedView(_, { feed, sources, deliveries, now }) {
  const age = (title, name, style = "") => ({
    title,
    style: `number ${style}`,
    cell: (it) => ago(it[name], now),
  });
  const wrong = ({ problem, troubles }) => {
    const texts = [problem, ...troubles.map((trouble) => trouble.detail)].filter(Boolean);
    return texts.length ? texts.map((each) => h("p.critical", each)) : muted(NONE);
  };
  const partitions = [
    counted("Partition", "number"),
    text("Worker", "worker", "medium"),
    age("Checkpoint", "checkpointed_at", "medium"),
    age("Last tick", "last_tick_at"),
    counted("Records behind", "lag"),
    { title: "Problem", style: "wraps", cell: wrong },
  ];
  const named = ({ symbols }) =>
    symbols.length > 5
      ? `${symbols.slice(0, 5).join(", ")} and ${count(symbols.length - 5)} more`
      : symbols.join(", ");
  const ofSources = [
    text("Source", "name"),
    STATE,
    { title: "Symbols", style: "wraps medium", cell: named },
    age("Last tick", "last_tick_at", "medium"),
    counted("Ticks", "ticks", "wide"),
    counted("Left out", "dropped", "wide"),
    counted("Reconnections", "reconnections", "wide"),
    text("Problem", "detail", "warning"),
  ];
  const notes = sources.filter(({ note }) => note).map(({ note }) => notice(note));
  const silent = feed.partitions.flatMap(({ markets }) => markets?.silent ?? []);
  const ofSilent = [text("Symbol", "symbol"), text("Calendar", "calendar"), age("Last tick", "last_tick_at")];
  const ofDeliveries = [
    text("Destination", "name"),
    DELIVERY_STATE,
    counted("Waiting", "waiting"),
    counted("Held for quiet hours", "held", "medium"),
    counted("Sent", "sent", "medium"),
    counted("Failed attempts", "failed", "medium"),
    age("Last sent", "last_sent_at", "medium"),
  ];
  const reported = feed.partitions.flatMap(({ findings }) => findings);
  const findings = [...new Map(reported.map((it) => [`${it.check} ${it.subject}`, it])).values()];
  const level = {
    title: "Level",
    cell: ({ level }) => badge(sentence(level), level === "error" ? "critical" : "warning"),
  };
  const ofFindings = [
    level,
    text("Of", "subject"),
    text("Finding", "message"),
    text("Cure", "cure", "medium"),
  ];
  const failures = deliveries
    .flatMap(({ name, failures }) => failures.map((failure) => ({ name, ...failure })))
    .sort((a, b) => new Date(b.at) - new Date(a.at));
  const ofFailures = [
    age("When", "at"),
    text("Destination", "name", "medium"),
    text("Message", "title"),
    text("Why", "reason"),
    text("What to do", "advice", "medium"),
  ];
  const ofRejections = [
    { title: "Symbol", style: "wraps", cell: ({ symbol }) => (symbol ? h("bdi", symbol) : muted(NONE)) },
    counted("Rejected", "count"),
    age("Latest", "last_at", "medium"),
    { title: "Why", style: "wraps", cell: ({ detail }) => sentence(detail) },
    text("What to do", "cure", "medium"),
  ];
  return [
    panel(
      "Feed",
      null,
      notice(feed.message),
      feed.partitions.length > 0 && table(partitions, feed.partitions),
    ),
    feed.rejections.length > 0 &&
      panel("Rejected ticks", muted("Of the last day"), table(ofRejections, feed.rejections)),
    findings.length > 0 && panel("Checks of Kafka and Redis", null, table(ofFindings, findings)),
    silent.length > 0 && panel("Silent while their market is open", null, table(ofSilent, silent)),
    sources.length > 0 && panel("Live sources", null, ...notes, table(ofSources, sources)),
    panel(
      "Notifications",
      null,
      table(ofDeliveries, deliveries, "No notifier is running, so no message is sent."),
    ),
    failures.length > 0 && panel("Failed deliveries", null, table(ofFailures, failures)),
  ];
}
