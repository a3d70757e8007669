// Builds and updates the page. Every string becomes a text node or an attribute's value, never markup.

const SVG_TAGS = new Set(["svg", "path", "rect", "circle", "g", "text", "title"]);

/** h("td.number", {title: "..."}, children...). Attributes are optional; null and false are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) element.classList.add(...classes.filter(Boolean));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (isPresent(value)) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter(isPresent));
  return element;
}

const isPresent = (value) => value !== null && value !== undefined && value !== false;

/**
 * Changes only what differs, so that focus, selected text and scrolling survive a refresh. An element with an `id`
 * or a `data-key` stays the same element wherever it moves among its siblings, and never becomes another.
 */
export function show(parent, ...children) {
  const focused = document.activeElement;
  const row = focused?.closest("[data-key]");
  patchChildren(parent, h("div", children));
  // A button that has done its work may be gone. Its row's link then takes the focus, so that the place is kept.
  const heir = focused?.isConnected ? focused : row?.querySelector("a[href]");
  if (heir !== document.activeElement && heir?.isConnected) heir.focus({ preventScroll: true });
}

/** Each child that has a key, with that key and the count of those before it that have the same. */
function keysOf(parent) {
  const [keys, counts] = [new Map(), new Map()];
  for (const child of parent.children) {
    const key = child.getAttribute("id") ?? child.getAttribute("data-key");
    if (key !== null) keys.set(child, `${counts.set(key, (counts.get(key) ?? 0) + 1).get(key)} ${key}`);
  }
  return keys;
}

function patchChildren(old, wanted) {
  const [nodes, keys, wantedKeys] = [[...wanted.childNodes], keysOf(old), keysOf(wanted)];
  const kept = new Map([...wantedKeys.values()].map((key) => [key, null]));
  for (const [child, key] of keys) {
    if (kept.has(key)) kept.set(key, child);
    else child.remove();
  }
  let next = old.firstChild;
  for (const node of nodes) {
    const own = wantedKeys.has(node) ? kept.get(wantedKeys.get(node)) : !keys.has(next) && next;
    if (own && own === next) next = next.nextSibling;
    else old.insertBefore(own || node, next);
    if (own) patch(own, node);
  }
  while (next?.nextSibling) next.nextSibling.remove();
  next?.remove();
}

function patch(old, wanted) {
  if (old.nodeName !== wanted.nodeName) return old.replaceWith(wanted);
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== wanted.data) old.data = wanted.data;
    return;
  }
  if (old.hasAttribute("data-drawn-elsewhere")) return;
  for (const name of old.getAttributeNames()) {
    if (!wanted.hasAttribute(name) && name !== "tabindex") old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, wanted);
}
