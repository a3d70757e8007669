// The buttons that acknowledge, mute and watch, and the dialog that asks for a note.

import { post } from "../core/api.js";
import { h, show } from "../core/dom.js";
import { clock, time } from "../core/format.js";
import { prefer, preference } from "../core/preferences.js";

const QUESTIONS = {
  acknowledge: ["Acknowledge", "Nothing more is sent about these episodes, except that they have ended."],
  mute: ["Mute", "No message is sent about this symbol. Its alerts still show here."],
  overrule: [
    "Overrule the split of",
    "The move was real: put it back into the returns and the risk figures.",
  ],
  confirm: [
    "Confirm the split of",
    "The jump stays out of the returns, and positions that were loaded before it get their new quantities.",
  ],
};
const element = (id) => document.getElementById(id);
let [writable, asked] = [false, null];

export const allowDecisions = (allowed) => (writable = allowed);
export const canDecide = () => writable;

/** `request` is the body to post. On a read-only desk there is no button. */
export function decisionButton(label, request, { style = "", ...attributes } = {}) {
  return writable && h(`button.${style}`, { "data-request": JSON.stringify(request), ...attributes }, label);
}

export function watchButton(symbol, watched) {
  const label = `${watched ? "Take" : "Put"} ${symbol} ${watched ? "off" : "on"} the watchlist`;
  const look = { style: `star.${watched ? "on" : ""}`, title: label, "aria-label": label };
  const button = decisionButton(watched ? "★" : "☆", { action: watched ? "unwatch" : "watch", symbol }, look);
  return button || (watched && h("span.star.on", { title: "On the watchlist" }, "★"));
}

/** Names the episodes on the screen, so that one which opens meanwhile is not acknowledged unseen. */
export function acknowledgeButton({ symbol, episodes, acknowledged }) {
  const ids = episodes.filter((it) => !it.ended_at && (acknowledged || !it.acknowledged)).map((it) => it.id);
  const [label, action] = acknowledged ? ["Undo", "unacknowledge"] : ["Acknowledge", "acknowledge"];
  return decisionButton(label, { action, symbol, episodes: ids });
}

export const muteButton = (symbol, muted) =>
  decisionButton(muted ? "Unmute" : "Mute", { action: muted ? "unmute" : "mute", symbol });

export const signed = ({ by, at, note }) =>
  `${by ? `${by}, ` : ""}${time(at)} ${clock()}${note ? `: ${note}` : ""}`;

function ask(request, refusal) {
  const [verb, meaning] = QUESTIONS[request.action] ?? ["Change", ""];
  asked = request;
  show(element("decision-title"), `${verb} `, h("bdi", request.symbol));
  show(element("decision-meaning"), meaning);
  show(element("decision-refusal"), refusal);
  show(element("decision-confirm"), refusal ? "Try again" : verb.split(" ")[0]);
  element("decision-length").hidden = request.action !== "mute";
  element("decision-note").hidden = !["acknowledge", "mute"].includes(request.action);
  const { note, by } = element("decision-form").elements;
  [note.value, by.value] = ["", preference("name")];
  element("decision").showModal();
}

const send = (request) =>
  post(request.record ? "ticks" : "decisions", { by: preference("name"), ...(request.record ?? request) });
export const explained = (error) => (error.status ? error.message : "The server does not answer.");

export function handleDecisions(onChange) {
  document.addEventListener("click", ({ target, detail: clicks }) => {
    const request = JSON.parse(target.closest("[data-request]")?.dataset.request ?? "null");
    if (!request || clicks > 1) return; // a double click's second would undo its first
    if (request.action in QUESTIONS) ask(request);
    else send(request).then(onChange, (error) => (error.status === 401 ? onChange() : ask(request, explained(error))));
  });
  element("decision-cancel").addEventListener("click", () => element("decision").close());
  element("decision-form").addEventListener("submit", async (event) => {
    event.preventDefault();
    const { note, by, seconds } = event.target.elements;
    prefer("name", by.value.trim());
    element("decision-confirm").disabled = true;
    try {
      await send({ ...asked, note: note.value, ...(asked.action === "mute" && { seconds: +seconds.value }) });
      element("decision").close();
      onChange();
    } catch (error) {
      if (error.status === 401) onChange();
      else show(element("decision-refusal"), explained(error));
    }
    element("decision-confirm").disabled = false;
  });
}
