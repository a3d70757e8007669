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

/** Changes only what differs, so that focus, selected text and scrolling survive a refresh. */
export function show(parent, ...children) {
  patchChildren(parent, h("div", children));
}

function patchChildren(old, wanted) {
  const nodes = [...wanted.childNodes];
  for (const [i, node] of nodes.entries()) {
    if (old.childNodes[i]) patch(old.childNodes[i], node);
    else old.append(node);
  }
  while (old.childNodes.length > nodes.length) old.lastChild.remove();
}

function patch(old, wanted) {
  if (old.nodeName !== wanted.nodeName || old.id !== wanted.id) return old.replaceWith(wanted);
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== wanted.data) old.data = wanted.data;
    return;
  }
  if (old.hasAttribute("data-drawn-elsewhere")) return;
  for (const name of old.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, wanted);
}
