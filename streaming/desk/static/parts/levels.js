// A symbol's price levels: the list, and the form that sets one.

import { post, remove } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, price } from "../core/format.js";
import { preference } from "../core/preferences.js";
import { badge, muted, panel } from "./widgets.js";

const PRICE_FIELD = { type: "number", step: "any", required: "" };
let refusal = {}; // the last change that failed: its symbol, and why

const side = ({ above }) => (above === null ? "below" : "above");

function entry(level, writable) {
  const { id, symbol, last_price, pending } = level;
  const name = `${side(level)} ${count(level[side(level)])}`;
  const isBeyond = level.above === null ? last_price < level.below : last_price > level.above;
  const removal = { "data-level": id, "data-symbol": symbol, "aria-label": `Remove the level ${name}` };
  return h(
    "li",
    { id: `level-${id}` },
    h("b", `${level.above === null ? "▼" : "▲"} ${name}`),
    pending && badge("Pending", "warning", "It is kept, but no worker has taken it yet"),
    last_price !== null && isBeyond && muted(`already passed, at ${price(last_price)}`),
    writable && h("button", removal, "Remove"),
  );
}

/** `levels` is an answer of /api/levels. */
export function levelsPanel(symbol, levels, { writable }) {
  if (!writable && !levels.length) return null;
  const form = h(
    "form.levels",
    { id: `levels-of-${symbol}`, "data-symbol": symbol },
    h(
      "select",
      { name: "side", "aria-label": "Above or below" },
      h("option", { value: "above" }, "Tell me above"),
      h("option", { value: "below" }, "Tell me below"),
    ),
    h("input", { ...PRICE_FIELD, name: "price", placeholder: "price", "aria-label": "Price" }),
    h("button", "Set"),
  );
  return panel(
    "Price levels",
    null,
    writable && form,
    h("ul.levels", levels.map((level) => entry(level, writable))),
    h("p.footnote.critical", { role: "alert", hidden: refusal.symbol === symbol ? null : "" }, refusal.text),
  );
}

export function handleLevels(onChange) {
  const busy = new WeakSet(); // not in an attribute, which the next refresh would take away
  async function change(control, request) {
    if (busy.has(control)) return;
    const { symbol } = control.dataset;
    busy.add(control);
    try {
      const changed = [await request(symbol, preference("name") ?? "")].flat();
      const isPending = changed.some((level) => level.pending);
      refusal = isPending ? { symbol, text: "That is kept, but no worker has taken it yet." } : {};
      control.reset?.();
    } catch (error) {
      refusal = { symbol, text: error.status ? error.message : "The server does not answer." };
    }
    busy.delete(control);
    onChange();
  }
  document.addEventListener("submit", (event) => {
    if (!event.target.matches("form.levels")) return;
    event.preventDefault();
    const fields = event.target.elements;
    const level = { [fields.side.value]: fields.price.valueAsNumber };
    change(event.target, (symbol, by) => post("levels", { symbol, by, ...level }));
  });
  document.addEventListener("click", ({ target }) => {
    const button = target.closest("[data-level]");
    if (button) change(button, (symbol, by) => remove("levels", { symbol, by, id: button.dataset.level }));
  });
}
