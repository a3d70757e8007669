// Case work: a thread of notes, and a story's owner, status and outcome.

import { post } from "../core/api.js";
import { h, show } from "../core/dom.js";
import { clock, plural, sentence, time } from "../core/format.js";
import { prefer, preference } from "../core/preferences.js";
import { canDecide, explained } from "./decisions.js";
import { badge, facts, muted, notice, panel } from "./widgets.js";

export const STATUSES = { new: "New", investigating: "Investigating", closed: "Closed" };
const TONES = { new: "plain", investigating: "accent", closed: "good" };
const OUTCOMES = [
  "Explained by news",
  "Market-wide move",
  "Bad data",
  "Referred for review",
  "No action needed",
];
const CAME_WITH = { acknowledge: "acknowledged", mute: "muted" };
const drafts = new Map(); // what has been typed and not yet sent, by what it is about

export const statusBadge = ({ status, outcome }) =>
  badge(STATUSES[status] ?? status, TONES[status] ?? "plain", outcome);

/** For a list: nothing until someone has worked on it. */
export function caseSummary(work) {
  if (!work.updated_at) return null;
  const remarks = [work.owner, work.notes > 0 && plural(work.notes, "note")].filter(Boolean).join(" · ");
  return h("small.case", work.status !== "new" && statusBadge(work), h("bdi", remarks));
}

const nameField = () =>
  h("input", {
    name: "by",
    value: preference("name"),
    placeholder: "Your name",
    "aria-label": "Your name",
    required: "",
    maxlength: 200,
    autocomplete: "name",
  });
const refusal = () => h("p.critical", { role: "alert", "data-drawn-elsewhere": "" });

export function casePanel({ symbol, id, case: work }) {
  const { status, owner, outcome } = work;
  const option = ([value, label]) => h("option", { value, selected: value === status ? "" : null }, label);
  // Its id names what it was filled with, so that another person's change replaces the form.
  const form = h(
    "form.case-form",
    {
      id: `case ${JSON.stringify([id, status, owner, outcome])}`,
      "data-posts": "cases",
      "data-about": JSON.stringify({ symbol, story: id }),
    },
    h("label", "Status", h("select", { name: "status" }, Object.entries(STATUSES).map(option))),
    h(
      "label",
      "Owner",
      h("input", {
        name: "owner",
        value: owner ?? "",
        placeholder: "No one",
        maxlength: 200,
        autocomplete: "off",
      }),
    ),
    h(
      "label.outcome",
      "Outcome",
      h("input", {
        name: "outcome",
        value: outcome ?? "",
        list: "outcomes",
        maxlength: 200,
        autocomplete: "off",
      }),
      h(
        "datalist",
        { id: "outcomes" },
        OUTCOMES.map((value) => h("option", { value })),
      ),
    ),
    h("div.send", nameField(), h("button", "Save")),
    refusal(),
  );
  const standing = facts([
    ["Owner", owner ? h("bdi", owner) : muted("No one")],
    outcome && ["Outcome", h("bdi", outcome)],
  ]);
  return panel(
    "Case",
    statusBadge(work),
    h(`div.${canDecide() ? "on-paper" : ""}`, standing),
    canDecide() && form,
  );
}

function entry({ action, by, at, note, detail }, link) {
  const what = detail || CAME_WITH[action];
  return h(
    "li",
    h("div", h("b", h("bdi", by || "Unnamed")), h("time", `${time(at, "1s")} ${clock()}`), link),
    what && h("p.muted", sentence(what)),
    note && h("p.note", { dir: "auto" }, note),
  );
}

/** `about` names a symbol, and perhaps a story; without it no note can be added. `linkOf` may tag an entry. */
export function notesPanel(title, thread, about, linkOf = () => null) {
  const key = JSON.stringify(about);
  const form = h(
    "form.note-form",
    { id: `note ${key}`, "data-posts": "notes", "data-about": key },
    h(
      "textarea",
      {
        name: "note",
        rows: 3,
        placeholder: "Add a note",
        "aria-label": "Note",
        required: "",
        maxlength: 20_000,
        dir: "auto",
      },
      drafts.get(key) ?? "",
    ),
    h("div.send", nameField(), h("button.primary", "Add note")),
    refusal(),
  );
  return panel(
    title,
    null,
    thread.length
      ? h(
          "ol.thread",
          thread.map((it) => entry(it, linkOf(it))),
        )
      : notice("No notes yet."),
    about && canDecide() && form,
  );
}

/** Only what this reader changed, so that it does not undo what another has changed meanwhile. */
function changesOf({ status, owner, outcome }) {
  const isChanged = (input) => input.value.trim() !== input.defaultValue;
  return {
    ...(!status.selectedOptions[0].defaultSelected && { status: status.value }),
    ...(isChanged(owner) && { owner: owner.value }),
    ...(status.value === "closed" && isChanged(outcome) && { outcome: outcome.value }),
  };
}

export function handleCaseWork(onChange) {
  const sending = new Set();
  document.addEventListener("input", ({ target }) => {
    if (target.matches(".note-form textarea")) drafts.set(target.form.dataset.about, target.value);
  });
  document.addEventListener("keydown", ({ target, key, ctrlKey, metaKey }) => {
    if (key === "Enter" && (ctrlKey || metaKey) && target.matches(".note-form textarea"))
      target.form.requestSubmit();
  });
  document.addEventListener("submit", async (event) => {
    const form = event.target;
    const { posts, about } = form.dataset;
    if (!posts) return;
    event.preventDefault();
    if (sending.has(form)) return;
    const { by, note } = form.elements;
    prefer("name", by.value.trim());
    sending.add(form);
    try {
      await post(posts, {
        ...JSON.parse(about),
        by: by.value,
        ...(note ? { note: note.value } : changesOf(form.elements)),
      });
      if (note) {
        drafts.delete(about);
        note.value = "";
      }
      show(form.querySelector("[role=alert]"));
      await onChange();
    } catch (error) {
      show(
        form.querySelector("[role=alert]"),
        sentence(explained(error).replace(/^outcome: /, "the outcome: ")),
      );
    }
    sending.delete(form);
  });
}
