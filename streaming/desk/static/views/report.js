// A book's morning report, to read or to print.

import { link } from "../core/address.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { reportLines, sectionBody } from "../parts/report.js";

const [ROWS_KEPT_TOGETHER, PATIENCE_SECONDS] = [20, 5];

document.addEventListener("click", ({ target }) => target.closest("button.print") && print());

export async function reportView({ book, scenario }) {
  const { headline, sections } = await get("book-report", { book, scenario, wait: PATIENCE_SECONDS });
  const isLong = ({ tables }) => tables.flatMap(({ rows }) => rows).length > ROWS_KEPT_TOGETHER;
  const section = (it) =>
    h(
      `section.${isLong(it) ? "long" : ""}.${it.is_narrow ? "half" : ""}`,
      { "aria-label": it.heading },
      h("h2", it.heading),
      sectionBody(it),
    );
  return h(
    "article.panel.report",
    h(
      "div.title",
      h("h1", h("bdi", book)),
      h("div.tools", h("a.button", { href: link("books", { book }) }, "The book"), h("button.print", "Print")),
    ),
    h("div.headline", reportLines([sentence(headline)])),
    sections.map(section),
  );
}
