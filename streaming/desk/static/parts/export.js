// Saves a view as one page that needs no server, no script and no other file.

import { h } from "../core/dom.js";

const POLICY = "default-src 'none'; style-src 'unsafe-inline'";
const CONTROLS = "form, button, .tools, .more, .pager, .star, .readout, .pointer, .chips, .hint";

/** The light colours, whatever the reader's screen has: it is meant for paper too. */
function styles() {
  const rules = [...document.styleSheets].flatMap((sheet) => [...sheet.cssRules]);
  const isLight = (rule) => /prefers-color-scheme: light|print/.test(rule.conditionText);
  return rules
    .flatMap((rule) => (isLight(rule) ? [...rule.cssRules] : rule))
    .map((rule) => rule.cssText)
    .join("\n");
}

export function savePage(title, content, remark) {
  const main = h("main", content);
  for (const control of main.querySelectorAll(CONTROLS)) control.remove();
  for (const link of main.querySelectorAll("a")) link.removeAttribute("href");
  const page = h(
    "html",
    { lang: "en" },
    h(
      "head",
      h("meta", { charset: "utf-8" }),
      h("meta", { "http-equiv": "Content-Security-Policy", content: POLICY }),
      h("meta", { name: "viewport", content: "width=device-width, initial-scale=1" }),
      Object.assign(document.createElement("title"), { textContent: title }),
      h("style", styles()),
    ),
    h("body", main, h("p.colophon", remark)),
  );
  const href = URL.createObjectURL(new Blob([`<!doctype html>\n${page.outerHTML}`], { type: "text/html" }));
  h("a", { href, download: `${title.replace(/[^\p{L}\p{N}.]+/gu, "-")}.html` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
