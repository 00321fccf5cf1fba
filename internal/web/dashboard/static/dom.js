// All content is built here, where a string can only become a text node.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

// show leaves equal content alone, so that a selection in it lasts.
export function show(parent, ...children) {
  const next = fill(parent.cloneNode(false), {}, children);
  if (!next.isEqualNode(parent)) parent.replaceChildren(...next.childNodes);
}

export const note = (text) => html("p", { class: "note" }, text);

// A name stands before a cell where the screen is too narrow for the table.
export const cell = (name, content, attributes = {}) => html("td", { "data-column": name, ...attributes }, content);
