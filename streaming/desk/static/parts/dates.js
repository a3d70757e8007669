// The dates between which a list is shown.

import { changed, here } from "../core/address.js";
import { h } from "../core/dom.js";
import { time } from "../core/format.js";

const isDate = (text) => /^\d{4}-\d\d-\d\d$/.test(text);

/** A link from a message names times, which a field for dates cannot hold: those stand beside it. */
export function dateFilter() {
  const { from = "", to = "" } = here().parameters;
  const field = (name, label, value) =>
    h("label", label, h("input", { type: "date", name, value: isDate(value) ? value : "" }));
  const exact = (word, value) =>
    !isDate(value) && !Number.isNaN(Date.parse(value)) && `${word} ${time(value, "1s")} `;
  return h(
    "form.dates",
    { id: `dates ${from} ${to}` },
    h("span.muted", exact("From", from), exact("to", to)),
    field("from", "From", from),
    field("to", "to", to),
    h("button", "Apply"),
    Boolean(from || to) && h("a.button", { href: changed({ from: null, to: null }) }, "Any date"),
  );
}

document.addEventListener("submit", (event) => {
  if (!event.target.matches("form.dates")) return;
  event.preventDefault();
  location.assign(changed(Object.fromEntries(new FormData(event.target))));
});
