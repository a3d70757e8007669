"use strict";
const style = JSON.parse(document.currentScript.dataset.style).layout;
const picker = document.querySelector("nav select");
const LONG_TABLE = 20;

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

async function draw(section) {
  for (const element of section.querySelectorAll("[data-figure], [data-packed]")) {
    const figure = element.dataset.packed ? await unpack(element.dataset.packed) : JSON.parse(element.dataset.figure);
    await Plotly.newPlot(element, figure.data, {...style, ...figure.layout}, {responsive: true, displaylogo: false});
  }
}

async function showChosen() {
  const options = [...picker.options].map((option) => option.value);
  const named = new URLSearchParams(`key=${location.hash.slice(1).replaceAll("+", "%2B")}`).get("key");
  picker.value = options.includes(named) ? named : "";
  const sections = [...document.querySelectorAll("section[data-key]")];
  for (const section of sections) section.hidden = section.dataset.key !== picker.value;
  await Promise.all(sections.filter((section) => !section.hidden).map(draw));
  if (picker.value) picker.scrollIntoView();
}

// A number may be written 1,234.5, <0.0001, (3) or 12%. A dash or an empty cell is missing, and goes last.
function sortValue(cell) {
  const text = cell.textContent.trim();
  if (text === "" || text === "–") return null;
  const number = Number(text.replace(/^[<(]|[,%)]/g, ""));
  return Number.isNaN(number) ? text : number;
}

function compare(a, b) {
  if (typeof a !== typeof b) return typeof a === "number" ? -1 : 1;
  return typeof a === "number" ? a - b : a.localeCompare(b, "en", {numeric: true});
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const rows = [...body.rows].map((row) => [sortValue(row.cells[heading.cellIndex]), row]);
  rows.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b)));
  body.replaceChildren();
  for (const [, row] of rows) body.append(row);
}

function addFilter(table) {
  const rows = [...table.tBodies[0].rows];
  const box = Object.assign(document.createElement("input"), {type: "search"});
  box.placeholder = box.ariaLabel = `Filter ${rows.length.toLocaleString("en")} rows`;
  box.addEventListener("input", () => {
    const wanted = box.value.trim().toLowerCase();
    for (const row of rows) row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
  });
  table.parentElement.before(box);
}

for (const table of document.querySelectorAll("table")) {
  const rows = table.tBodies[0].rows.length;
  if (rows > LONG_TABLE) addFilter(table);
  for (const heading of rows > 1 ? table.tHead.rows[0].cells : []) {
    heading.tabIndex = 0;
    heading.addEventListener("click", () => sortBy(heading));
    heading.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(heading));
  }
}
document.querySelectorAll("section:not([data-key])").forEach(draw);
if (picker) {
  picker.addEventListener("change", () => (location.hash = encodeURIComponent(picker.value)));
  addEventListener("hashchange", showChosen);
  // A link to what is shown already changes no address, and should still lead there.
  addEventListener("click", (event) => event.target.href === location.href && picker.scrollIntoView());
  showChosen();
}
