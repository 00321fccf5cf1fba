import { html, svg } from "./dom.js";
import { clock } from "./format.js";

// A longer cycle than this is listed, but not drawn.
const MAX_DRAWN = 24;

// By the number of an edge's kind: its short name, and why a comes before b.
const KINDS = {
  1: ["rt", (a, b) => [a, " committed before ", b, " began"]],
  2: ["ww", (a, b, key) => [a, " wrote ", key, " before ", b, " did"]],
  3: ["wr", (a, b, key) => [a, " wrote ", key, " before ", b, " read it"]],
  4: ["rw", (a, b, key) => [a, " read ", key, " before ", b, " overwrote it"]],
};

// The ring starts at the top and runs clockwise.
const at = (angle, radius) => ({ x: radius * Math.sin(angle), y: -radius * Math.cos(angle) });

function arrow(from, to, radius, name) {
  const start = at(from, radius), end = at(to, radius);
  return svg("g", { class: "edge" },
    svg("path", { class: "arc", d: `M${start.x},${start.y} A${radius},${radius} 0 0 1 ${end.x},${end.y}` }),
    svg("path", { d: "M1,0 l-6,-3.5 v7 Z", transform: `translate(${end.x},${end.y}) rotate(${((to - 3 / radius) * 180) / Math.PI})` }),
    svg("text", at((from + to) / 2, radius + 14), name));
}

// ring grows with the cycle, so that its text keeps its size.
function ring(names) {
  const step = (2 * Math.PI) / names.length, radius = Math.max(38, 7 * names.length), gap = 15 / radius, half = radius + 23;
  return svg("svg", { class: "ring", viewBox: `${-half} ${-half} ${2 * half} ${2 * half}`, width: 2 * half, role: "img", "aria-label": "the cycle" },
    ...names.flatMap((name, i) => {
      const center = at(i * step, radius);
      return [
        arrow(i * step + gap, (i + 1) * step - gap, radius, name),
        svg("g", { class: i ? "txn" : "txn aborted" }, svg("circle", { cx: center.x, cy: center.y, r: 13 }), svg("text", center, `T${i + 1}`)),
      ];
    }));
}

const txn = (i, label) => html("span", { class: i ? "txn" : "txn aborted" }, html("b", {}, `T${i + 1}`), ...(label ? [" ", html("bdi", {}, label)] : []));

// cycle shows an abort. T1 is the aborted transaction; the others have committed.
export function cycle({ time_ms, length, edges }) {
  const names = edges.map((edge) => KINDS[edge.kind][0]);
  const steps = edges.map((edge, i) => html("li", {}, ...KINDS[edge.kind][1](txn(i, edge.from), txn((i + 1) % length, edge.to), html("code", {}, edge.key))));
  if (length > edges.length) { // only a leader of 0.1 cuts a cycle
    names.push("…");
    steps.push(html("li", {}, `… and ${length - edges.length} more, back to T1`));
  }
  const title = html("h3", {}, txn(0, edges[0].from), " aborted ", html("span", { class: "note" }, `at ${clock(time_ms)}, on a cycle of ${length}`));
  return html("article", {}, names.length <= MAX_DRAWN ? ring(names) : "", html("div", {}, title, html("ol", {}, ...steps)));
}
