import { asLine, asLines, head, hexDump, isText, quote } from "./bytes.js";
import { html, note, show } from "./dom.js";
import { duration, size } from "./format.js";

const LINE_BYTES = 200, TEXT_BYTES = 64 << 10, DUMP_BYTES = 4 << 10; // of a key or value, in a row and opened

function marked(runs) {
  const content = new DocumentFragment();
  for (const { text, escaped } of runs) content.append(escaped ? html("mark", {}, text) : text);
  return content;
}

function line(bytes, write) {
  const start = head(bytes, LINE_BYTES);
  return [write(start), start.length < bytes.length ? html("i", {}, " …") : ""];
}

function whole({ key, value }) {
  const text = isText(head(value, TEXT_BYTES)), shown = head(value, text ? TEXT_BYTES : DUMP_BYTES);
  const content = text ? marked(asLines(shown)) : hexDump(shown);
  return [
    key.length > LINE_BYTES ? html("pre", {}, quote(key)) : "",
    value.length ? html("pre", { class: text ? "text" : "dump", tabindex: 0 }, content) : note("The value is empty."),
    shown.length < value.length ? note(`The first ${size(shown.length)} of ${size(value.length)}. "sgt get" prints all of it.`) : "",
  ];
}

// itemRow is one key of the browser. countDown fills in its time to live.
export function itemRow(item) {
  const body = html("div"), element = html("details", {},
    html("summary", { class: "item" },
      html("code", { class: "key" }, ...line(item.key, quote)),
      html("code", { class: "value" }, ...line(item.value, (bytes) => marked(asLine(bytes)))),
      html("span", { class: "ttl number note", ...(item.deadline && { "data-deadline": item.deadline }) }),
      html("span", { class: "number note" }, size(item.value.length))),
    body);
  element.addEventListener("toggle", () => body.replaceChildren(...(element.open ? whole(item) : [])));
  return element;
}

export function countDown() {
  for (const cell of document.querySelectorAll("[data-deadline]")) {
    const leftMs = cell.dataset.deadline - performance.now();
    show(cell, leftMs > 0 ? `expires in ${duration(leftMs)}` : "was due to expire");
  }
}
