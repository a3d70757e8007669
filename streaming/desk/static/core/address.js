// The part of the address after # names the view and holds its filters, so every view can be bookmarked.

import { widthSeconds } from "./format.js";

/** Leaves out what is empty, and repeats a name for each item of a list. */
export function query(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    [value].flat().map((item) => [name, item]),
  );
  const text = new URLSearchParams(pairs.filter(([, value]) => (value ?? "") !== "")).toString();
  return text && `?${text}`;
}

export function here() {
  const [, view = "", search = ""] = location.hash.match(/^#\/([^?]*)\??(.*)$/) ?? [];
  return { view, parameters: Object.fromEntries(new URLSearchParams(search)) };
}

/** The list, the group, the desk and the bar width chosen in the header, which follow the reader from view to view. */
export function scope() {
  const { desk, bar, only, group } = here().parameters;
  return { desk, bar, only, group };
}

export const link = (view, parameters = {}) => `#/${view}${query({ ...scope(), ...parameters })}`;

/** This view with some parameters changed, from its first page unless the change is the page. */
export const changed = (changes) => link(here().view, { ...here().parameters, offset: null, ...changes });

export const symbolLink = ({ symbol, bar }) => link("symbol", { symbol, width: bar });

/** `id` is that of the story, or of any of its episodes or alerts. */
export const storyLink = ({ symbol, id }) => link("story", { symbol, id });

/** The symbol's chart around an alert. One of the last days leads to the present. */
export function momentLink({ symbol, bar, ts }) {
  const isRecent = Date.now() - Date.parse(ts) < 86_400_000;
  return isRecent ? symbolLink({ symbol, bar }) : episodeLink({ symbol, bar, started_at: ts, ended_at: ts });
}

export const alertLink = (alert) =>
  alert.story ? storyLink({ ...alert, id: alert.story.id }) : momentLink(alert);

/** The chart from a while before an episode to a while after it, or to the last bar if it is open. */
export function episodeLink({ symbol, bar, started_at, ended_at, peak_at }) {
  const [start, end] = [Date.parse(started_at), Date.parse(ended_at ?? peak_at)];
  const margin = Math.max(0.6 * (end - start), 40_000 * widthSeconds(bar));
  const at = (ms) => new Date(ms).toISOString().replace(/\.\d+/, "");
  return link("symbol", { symbol, width: bar, from: at(start - margin), to: ended_at && at(end + margin) });
}
