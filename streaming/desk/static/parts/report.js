// The sections of a book's report. The server has worded them, so that the page says what a message or a file does.

import { h } from "../core/dom.js";

const minus = (text) => text.replace(/(^|[\s(])-(?=\d)/g, "$1−");

function reportTable({ columns, figures, rows }) {
  const cell = (tag) => (text, i) => h(`${tag}.${figures[i] ? "number" : ""}`, h("bdi", minus(text)));
  const row = (cells) =>
    h(`tr.${cells.some((text) => text.startsWith("BREACH")) ? "breached" : ""}`, cells.map(cell("td")));
  return h("div.scroll", h("table", h("thead", h("tr", columns.map(cell("th")))), h("tbody", rows.map(row))));
}

export const reportLines = (lines) => lines.map((line) => h("p", minus(line)));

export const sectionBody = ({ lines, tables, is_alarm }) =>
  h(`div.reported.${is_alarm ? "alarm" : ""}`, reportLines(lines), tables.map(reportTable));
