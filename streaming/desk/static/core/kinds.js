// The kinds of alert. The table is the engine's, which the server writes out as a script.

// biome-ignore lint/correctness/noUnresolvedImports: it is no file
import TABLE from "../../kinds.js";

const BY_NAME = new Map(TABLE.map((kind) => [kind.name, kind]));
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const opensEpisode = ({ subject, phase, direction }) => subject === "symbol" && phase === "opened" && direction;

/** A kind from a newer release is an event, named after itself. */
export const kindOf = (name) =>
  BY_NAME.get(name) ?? { name, family: "unknown", phase: "event", title: name.replaceAll("_", " ") };

export const kindTitle = (name) => capitalised(kindOf(name).title);

/** The titles of a symbol's episodes, by kind. */
export const KINDS = Object.fromEntries(TABLE.filter(opensEpisode).map(({ name }) => [name, kindTitle(name)]));

/** The kind of the episode that an alert opens, escalates or ends, if it has one. */
export function episodeKindOf({ kind, direction }) {
  const own = kindOf(kind);
  const isIt = (it) => it.family === own.family && it.direction === (own.direction ?? direction);
  return TABLE.filter(opensEpisode).find(isIt)?.name;
}

/** The kinds that a tick raises at once. */
export const TICK_KINDS = TABLE.filter((it) => it.subject === "symbol" && !it.replayable).map(({ name }) => name);
