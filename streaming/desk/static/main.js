// Keeps the page current: asks for the overview and the chosen view, shows them, and asks again.

import { changed, here, link, scope } from "./core/address.js";
import { Refusal, get, listen } from "./core/api.js";
import { h, show } from "./core/dom.js";
import { ago, clock, count, dateIn, isLocal, sentence, time } from "./core/format.js";
import { setTabStops } from "./core/keyboard.js";
import { prefer } from "./core/preferences.js";
import { askForToken, handleAccess, showSession } from "./parts/access.js";
import { handleCaseWork } from "./parts/cases.js";
import { revealChart } from "./parts/chart_controls.js";
import { drawCharts } from "./parts/charts.js";
import { allowDecisions, handleDecisions } from "./parts/decisions.js";
import { handleLevels } from "./parts/levels.js";
import { canNotify, isNotifying, notifyOf, toggleNotifications } from "./parts/notifications.js";
import { feedState } from "./parts/widgets.js";
import { decisionsView } from "./views/audit.js";
import { booksView } from "./views/books.js";
import { groupsView } from "./views/groups.js";
import { heatView } from "./views/heat.js";
import { alertsView, episodesView, eventsView, storiesView, symbolsView } from "./views/lists.js";
import { nightlyView } from "./views/nightly.js";
import { overviewView } from "./views/overview.js";
import { reportView } from "./views/report.js";
import { feedView } from "./views/service.js";
import { storyView } from "./views/story.js";
import { symbolView } from "./views/symbol.js";

const [REFRESH_MS, BOOKS_MS, SOONEST_MS, MOST_NOTICES] = [2000, 700, 400, 3];
const SECTIONS = {
  "": "Overview",
  stories: "Stories",
  heat: "Heat map",
  groups: "Groups",
  symbols: "Symbols",
  alerts: "Alerts",
  books: "Books",
  nightly: "Nightly",
};
const VIEWS = new Map([
  ["", overviewView],
  ["stories", storiesView],
  ["story", storyView],
  ["heat", heatView],
  ["groups", groupsView],
  ["symbols", symbolsView],
  ["symbol", symbolView],
  ["episodes", episodesView],
  ["alerts", alertsView],
  ["events", eventsView],
  ["books", booksView],
  ["report", reportView],
  ["nightly", nightlyView],
  ["feed", feedView],
  ["decisions", decisionsView],
]);
const LIVE_VIEWS = ["", "alerts", "events", "symbol", "story"];
const SEARCHABLE = ["stories", "heat", "symbols", "episodes", "alerts", "events", "nightly"];
const element = (id) => document.getElementById(id);

let turn = 0; // an answer to an earlier turn comes too late, and is dropped
let timer = null;
const shown = { hash: null, place: null, from: null, at: null };
const arrivals = new Set(); // the ids of alerts that the stream has brought since the last refresh

async function refresh() {
  const [mine, { view, parameters }] = [++turn, here()];
  clearTimeout(timer);
  timer = null;
  let overview = null;
  try {
    overview = await get("overview", scope());
    if (mine !== turn) return;
    showSession(overview);
    dateIn(overview, here().parameters.symbol);
    allowDecisions(overview.writable);
    const content = await (VIEWS.get(view) ?? overviewView)(parameters, overview);
    if (mine !== turn) return;
    showFrame(overview);
    showView(content);
    shown.at = overview.now;
    listen(LIVE_VIEWS.includes(view) || isNotifying(), onAlert);
    await drawCharts();
  } catch (error) {
    if (mine !== turn) return;
    if (error.status === 401) return askForToken();
    showFailure(error, overview);
  }
  const pause = arrivals.size ? SOONEST_MS : view === "books" ? BOOKS_MS : REFRESH_MS;
  if (mine === turn) timer = setTimeout(refresh, pause);
}

function onAlert(alert, isRepeat) {
  // With one bar width chosen, what it repeats may not have been shown.
  if (!isRepeat || scope().bar) notifyOf(alert, shown.at, scope());
  if (!arrivals.size && timer !== null) {
    clearTimeout(timer);
    timer = setTimeout(refresh, SOONEST_MS);
  }
  arrivals.add(alert.id);
}

function showView(content) {
  show(element("view"), content);
  setTabStops(element("view"));
  const { view, parameters } = here();
  const { symbol, id, name, offset, from } = parameters;
  const place = JSON.stringify([view, symbol, id, name, view !== "symbol" && offset]);
  if (shown.place !== place) scrollTo(0, 0);
  else if (shown.from !== from) revealChart();
  [shown.hash, shown.place, shown.from] = [location.hash, place, from];
  for (const id of arrivals) {
    element(`alert-${id}`)?.animate({ background: ["var(--flash)", "transparent"] }, 4000);
  }
  arrivals.clear();
}

function showFailure(error, overview) {
  const isRefusal = error instanceof Refusal;
  if (isRefusal && overview) {
    showFrame(overview);
  } else {
    const since = shown.at ? ` The figures below are from ${time(shown.at, "1s")} ${clock()}.` : "";
    const cause = isRefusal ? error.message : "The server does not answer.";
    showFeed({ state: "offline", message: `${cause}${since} Trying again.` });
    const tile = document.querySelector(".tile[aria-label=Feed] .value");
    if (tile) show(tile, h("span.muted", "Unknown"));
    if (!isRefusal) console.warn(error);
  }
  // During an outage the old figures stay, dimmed, but never under another view's address.
  if (shown.hash !== location.hash || (isRefusal && error.status < 500)) {
    showView(h("p.panel.notice", isRefusal ? error.message : "Nothing to show until the server answers."));
  }
  arrivals.clear();
}

function showFrame({ feed, market, notices, now, widths, desks, groups, books, watched }) {
  const { view, parameters } = here();
  const current = ["episodes", "story"].includes(view) ? "stories" : view === "report" ? "books" : view;
  const section = ([name, label]) =>
    h("a", { href: link(name), "aria-current": name === current && "page" }, label);
  show(element("sections"), Object.entries(SECTIONS).map(section));
  const lists = [watched > 0 && "watchlist", books > 0 && "held"].filter(Boolean);
  showChoice("only", "All symbols", lists, sentence);
  showChoice("group", "All groups", groups.filter((name) => name !== "all"));
  showChoice("desk", "All desks", desks);
  showChoice("bar", "All bars", widths.length > 1 ? widths : []);
  showPreferences();
  const running = market.rising + market.falling;
  const open = running ? `(${count(running)}) ` : "";
  showFeed(feed, now, `${open}${["symbol", "story"].includes(view) ? `${parameters.symbol} · ` : ""}`, notices);
}

function showChoice(name, everything, values, label = String) {
  const [select, chosen] = [element(name), scope()[name] ?? ""];
  const options = [...new Set(["", ...values, chosen])];
  show(
    select,
    options.map((value) => h("option", { value }, value ? label(value) : everything)),
  );
  if (select.value !== chosen) select.value = chosen;
  select.hidden = options.length === 1;
}

function showPreferences() {
  const [bell, isBlocked] = [element("bell"), !canNotify() || Notification.permission === "denied"];
  bell.disabled = isBlocked;
  bell.setAttribute("aria-pressed", isNotifying());
  bell.title = isBlocked
    ? "The browser allows this page no notifications: they need HTTPS or localhost, and your permission"
    : `Browser notifications are ${isNotifying() ? "on" : "off"}`;
  show(element("zone"), clock());
  show(element("clock"), isLocal() ? "Show UTC" : "Show local time");
}

function showFeed(feed, now, title = "", notices = []) {
  const { state, message, last_tick_at } = feed;
  const [label, tone] = feedState(feed);
  const isCalm = state === "live" || state === "closed" || (state === "silent" && !feed.expects_ticks);
  const silence = state === "silent" && last_tick_at ? ` The last came ${ago(last_tick_at, now)}.` : "";
  const gravest = notices.toSorted((a, b) => (b.severity === "critical") - (a.severity === "critical"));
  const line = ({ severity, about, text, book }) =>
    h(`a.${severity}`, { href: link(about, { book }) }, text);
  const rest =
    gravest.length > MOST_NOTICES &&
    h(
      "details",
      h("summary", `${count(gravest.length - MOST_NOTICES)} more`),
      gravest.slice(MOST_NOTICES).map(line),
    );
  if (rest) rest.open = element("banner").querySelector("details")?.open ?? false;
  show(
    element("banner"),
    !isCalm && line({ severity: tone, about: "feed", text: sentence(message) + silence }),
    gravest.slice(0, MOST_NOTICES).map(line),
    rest,
  );
  element("banner").hidden = isCalm && !notices.length;
  show(element("pulse"), label);
  [element("pulse").className, element("pulse").href] = [tone, link("feed")];
  element("view").classList.toggle("stale", state === "offline" || state === "unreachable");
  document.title = `${isCalm ? "" : `${label} · `}${title}bubblewatch`;
}

element("search").addEventListener("input", ({ target }) => {
  const find = target.value.trim();
  if (SEARCHABLE.includes(here().view)) location.replace(changed({ find, symbol: null }));
  else location.assign(link("symbols", { find }));
});

// Enter opens one symbol. Several that are named stay a list.
element("find").addEventListener("submit", async (event) => {
  event.preventDefault();
  const search = element("search").value.trim();
  const found = (parameters) =>
    get("symbols", { ...scope(), ...parameters, limit: 1 }).then(
      (page) => page.items[0],
      () => null,
    );
  const match =
    search &&
    ((await found({ symbol: search })) ??
      (await found({ symbol: search.toUpperCase() })) ??
      (await found({ search })));
  if (!match) return;
  element("search").blur();
  location.assign(link("symbol", { symbol: match.symbol, width: scope().bar }));
});

element("bell").addEventListener("click", () => toggleNotifications().then(refresh));
element("clock").addEventListener("click", () => {
  prefer("clock", isLocal() ? "utc" : "");
  refresh();
});
handleAccess(refresh);
handleDecisions(refresh);
handleLevels(refresh);
handleCaseWork(refresh);

for (const name of ["only", "group", "desk", "bar"]) {
  element(name).addEventListener("change", ({ target }) =>
    location.assign(changed({ [name]: target.value, ...(name === "group" && { name: null }) })),
  );
}

element("view").addEventListener("click", ({ target }) => {
  if (!target.closest("a, button") && getSelection().isCollapsed)
    target.closest("tr, li")?.querySelector("a.opens, a.symbol")?.click();
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, textarea")) return;
  event.preventDefault();
  element("search").select();
  element("search").focus();
});

function onNavigation() {
  if (document.activeElement !== element("search")) element("search").value = here().parameters.find ?? "";
  refresh();
}

addEventListener("hashchange", onNavigation);
addEventListener("resize", drawCharts);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
onNavigation();
