// The views that are one long list: symbols, episodes, alerts and partitions.

import { get } from "./api.js";
import { EPISODE, SYMBOL, alertList, ofEpisode } from "./columns.js";
import { h } from "./dom.js";
import { NONE, ago, count } from "./format.js";
import { PAGE_SIZE, chips, muted, notice, pager, panel, table } from "./widgets.js";

export async function symbolsView(parameters) {
  const sorting = { sort: parameters.sort ?? (parameters.search ? "symbol" : "proximity") };
  sorting.order = parameters.order ?? (sorting.sort === "symbol" ? "asc" : "desc");
  const page = await get("symbols", { ...parameters, ...sorting, limit: PAGE_SIZE, closes: 120 });
  const { name, state, trend, price, proximity, asIndex, epm, time } = SYMBOL;
  const move = { ...ofEpisode(EPISODE.move), style: "number wide" };
  const empty = parameters.search ? `No symbol matches “${parameters.search}”.` : "No such symbols.";
  return panel(
    "Symbols",
    chips("state", { "": "All", bubble: "Bubble", crash: "Crash", quiet: "Quiet", training: "Training" }),
    table([name, state, proximity, trend, price, move, asIndex, epm, time], page.items, empty, sorting),
    pager(page),
  );
}

export async function episodesView(parameters) {
  const page = await get("episodes", { ...parameters, limit: PAGE_SIZE });
  const { name, kind, move, start, opened, peak, end, length, verdict } = EPISODE;
  return panel(
    "Episodes",
    [
      chips("state", { "": "All", open: "Open", ended: "Ended" }),
      chips("kind", { "": "Both", bubble: "Bubbles", crash: "Crashes" }),
    ],
    table([name, kind, move, start, opened, peak, end, length, verdict], page.items, "No such episodes."),
    pager(page),
  );
}

export async function alertsView(parameters) {
  const page = await get("alerts", { ...parameters, limit: PAGE_SIZE });
  return panel(
    "Alerts",
    chips("severity", { "": "All", critical: "Critical", warning: "Warning", info: "Info" }),
    alertList(page.items, "No such alerts."),
    pager(page),
  );
}

export function feedView(_, { feed, now }) {
  const columns = [
    { title: "Partition", cell: (partition) => String(partition.number) },
    { title: "Worker", style: "wraps", cell: (partition) => partition.worker ?? NONE },
    { title: "Checkpoint", style: "number", cell: (partition) => ago(partition.checkpointed_at, now) },
    { title: "Last tick", style: "number", cell: (partition) => ago(partition.last_tick_at, now) },
    { title: "Records behind", style: "number medium", cell: (partition) => count(partition.lag) },
    {
      title: "Problem",
      style: "wraps",
      cell: ({ problem }) => (problem ? h("span.critical", problem) : muted(NONE)),
    },
  ];
  return panel(
    "Feed",
    null,
    notice(feed.message),
    feed.partitions.length > 0 && table(columns, feed.partitions),
  );
}
