// Keeps the page current: asks for the overview and the chosen view, shows them, and asks again.

import { changed, here, link, scope } from "./address.js";
import { Refusal, get, listen, signIn } from "./api.js";
import { drawCharts } from "./charts.js";
import { h, show } from "./dom.js";
import { ago, count, sentence, time } from "./format.js";
import { alertsView, episodesView, feedView, symbolsView } from "./lists.js";
import { nightlyView } from "./nightly.js";
import { overviewView } from "./overview.js";
import { symbolView } from "./symbol.js";
import { FEED_STATES } from "./widgets.js";

const [REFRESH_MS, SOONEST_MS] = [2000, 400];
const SECTIONS = {
  "": "Overview",
  symbols: "Symbols",
  episodes: "Episodes",
  alerts: "Alerts",
  nightly: "Nightly",
};
const VIEWS = new Map([
  ["", overviewView],
  ["symbols", symbolsView],
  ["symbol", symbolView],
  ["episodes", episodesView],
  ["alerts", alertsView],
  ["nightly", nightlyView],
  ["feed", feedView],
]);
const element = (id) => document.getElementById(id);

let turn = 0; // an answer to an earlier turn comes too late, and is dropped
let timer = null;
let shown = { hash: null, at: null };
const arrivals = new Set(); // the ids of alerts that the stream has brought since the last refresh

async function refresh() {
  const [mine, { view, parameters }] = [++turn, here()];
  clearTimeout(timer);
  timer = null;
  let overview = null;
  try {
    overview = await get("overview", scope());
    const content = await (VIEWS.get(view) ?? overviewView)(parameters, overview);
    if (mine !== turn) return;
    showFrame(overview);
    showView(content);
    shown.at = overview.now;
    listen(view === "" || view === "alerts", onAlert);
    await drawCharts();
  } catch (error) {
    if (mine !== turn) return;
    if (error.status === 401) return askForToken();
    showFailure(error, overview);
  }
  if (mine === turn) timer = setTimeout(refresh, arrivals.size ? SOONEST_MS : REFRESH_MS);
}

function onAlert(alert) {
  if (!arrivals.size && timer !== null) {
    clearTimeout(timer);
    timer = setTimeout(refresh, SOONEST_MS);
  }
  arrivals.add(alert.id);
}

function showView(content) {
  show(element("view"), content);
  if (shown.hash !== location.hash) scrollTo(0, 0);
  shown.hash = location.hash;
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
    const since = shown.at ? ` The figures below are from ${time(shown.at, "1s")} UTC.` : "";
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

function showFrame({ feed, market, now, widths, desks }) {
  const { view, parameters } = here();
  const section = ([name, label]) =>
    h("a", { href: link(name), "aria-current": name === view && "page" }, label);
  show(element("sections"), Object.entries(SECTIONS).map(section));
  showChoice("desk", "All desks", desks);
  showChoice("bar", "All bars", widths.length > 1 ? widths : []);
  const open = market.in_episode ? `(${count(market.in_episode)}) ` : "";
  showFeed(feed, now, `${open}${view === "symbol" ? `${parameters.symbol} · ` : ""}`);
}

function showChoice(name, everything, values) {
  const [select, chosen] = [element(name), scope()[name] ?? ""];
  const options = [...new Set(["", ...values, chosen])];
  show(
    select,
    options.map((value) => h("option", { value }, value || everything)),
  );
  if (select.value !== chosen) select.value = chosen;
  select.hidden = options.length === 1;
}

function showFeed({ state, message, last_tick_at }, now, title = "") {
  const [label, tone] = FEED_STATES[state];
  const [pulse, banner] = [element("pulse"), element("banner")];
  const silence = state === "silent" && last_tick_at && ` The last came ${ago(last_tick_at, now)}.`;
  show(pulse, label);
  show(banner, state !== "live" && [sentence(message), silence]);
  [pulse.className, banner.className, banner.hidden] = [tone, tone, state === "live"];
  pulse.href = link("feed");
  element("view").classList.toggle("stale", state === "offline" || state === "unreachable");
  document.title = `${state === "live" ? "" : `${label} · `}${title}bubblewatch`;
}

function askForToken() {
  listen(false);
  show(element("view"));
  document.body.classList.add("signed-out");
  element("sign-in").hidden = false;
  element("token").focus();
}

element("sign-in").addEventListener("submit", async (event) => {
  event.preventDefault();
  const accepted = await signIn(element("token").value.trim()).catch(() => null);
  show(
    element("refusal"),
    !accepted && (accepted === null ? "The server does not answer." : "That is not the token."),
  );
  if (!accepted) return;
  [element("sign-in").hidden, element("token").value] = [true, ""];
  document.body.classList.remove("signed-out");
  refresh();
});

element("search").addEventListener("input", ({ target }) => {
  const search = target.value.trim();
  if (here().view === "symbols") location.replace(changed({ search }));
  else location.assign(link("symbols", { search }));
});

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
  location.assign(link("symbol", { symbol: match.symbol }));
});

for (const name of ["desk", "bar"]) {
  element(name).addEventListener("change", ({ target }) =>
    location.assign(changed({ [name]: target.value })),
  );
}

element("view").addEventListener("click", ({ target }) => {
  if (!target.closest("a") && getSelection().isCollapsed)
    target.closest("tr, li")?.querySelector("a.symbol")?.click();
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input")) return;
  event.preventDefault();
  element("search").select();
  element("search").focus();
});

function onNavigation() {
  if (document.activeElement !== element("search")) element("search").value = here().parameters.search ?? "";
  refresh();
}

addEventListener("hashchange", onNavigation);
addEventListener("resize", drawCharts);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
onNavigation();
