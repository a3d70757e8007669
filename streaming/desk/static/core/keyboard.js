// Tab stops at one item of each list, so that a long list is passed in a few steps. The arrow keys move within it.

const LISTS = ":is(tbody, ol.alerts, .heat)";
const CONTROLS = "a[href], button";
const current = new WeakMap(); // of each list, the item that last had the focus

const controlsOf = (item) => (item.matches(CONTROLS) ? [item] : [...item.querySelectorAll(CONTROLS)]);
const itemsOf = (list) => [...list.children].filter((item) => controlsOf(item).length);

function setTabStop(list) {
  const items = itemsOf(list);
  const chosen = items.includes(current.get(list)) ? current.get(list) : items[0];
  for (const item of items) {
    const index = item === chosen ? 0 : -1;
    for (const control of controlsOf(item)) if (control.tabIndex !== index) control.tabIndex = index;
  }
}

export const setTabStops = (view) => view.querySelectorAll(LISTS).forEach(setTabStop);

document.addEventListener("focusin", ({ target }) => {
  const item = target.closest(`${LISTS} > *`);
  if (!item) return;
  current.set(item.parentNode, item);
  setTabStop(item.parentNode);
});

document.addEventListener("keydown", (event) => {
  const item = event.target.matches(CONTROLS) && event.target.closest(`${LISTS} > *`);
  if (!item || event.altKey || event.ctrlKey || event.metaKey) return;
  const items = itemsOf(item.parentNode);
  const [place, isGrid] = [items.indexOf(item), item === event.target];
  const row = isGrid ? items.filter((it) => it.offsetTop === items[0].offsetTop).length : 1;
  const steps = { ArrowUp: -row, ArrowDown: row, Home: -place, End: items.length - 1 - place };
  const next = items[place + { ...steps, ...(isGrid && { ArrowLeft: -1, ArrowRight: 1 }) }[event.key]];
  if (!next) return;
  event.preventDefault();
  const controls = controlsOf(next).filter((it) => it.offsetParent);
  const column = event.target.closest("td")?.cellIndex;
  const isAlike = (it) => it.tagName === event.target.tagName && it.closest("td")?.cellIndex === column;
  (controls.find(isAlike) ?? controls[0])?.focus();
});
