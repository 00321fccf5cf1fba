import { html, svg } from "./dom.js";

const RING = 42;

// By the number of an edge's kind: its label, and why a comes before b.
const KINDS = {
  1: ["rt", (a, b) => [`${a} committed before ${b} began`]],
  2: ["ww", (a, b, key) => [`${a} wrote `, key, ` before ${b} did`]],
  3: ["wr", (a, b, key) => [`${a} wrote `, key, ` before ${b} read it`]],
  4: ["rw", (a, b, key) => [`${a} read `, key, ` before ${b} overwrote it`]],
};

// The ring starts at the top and runs clockwise.
const at = (angle, radius) => ({ x: radius * Math.sin(angle), y: -radius * Math.cos(angle) });

function arrow(from, to, label) {
  const start = at(from, RING), end = at(to, RING);
  return svg("g", { class: "edge" },
    svg("path", { class: "arc", d: `M${start.x},${start.y} A${RING},${RING} 0 0 1 ${end.x},${end.y}` }),
    svg("path", { d: "M1,0 l-6,-3.5 v7 Z", transform: `translate(${end.x},${end.y}) rotate(${(to * 180) / Math.PI - 5})` }),
    svg("text", at((from + to) / 2, RING + 14), label));
}

function ring(labels) {
  const step = (2 * Math.PI) / labels.length;
  const radius = Math.min(14, RING * step * 0.27), gap = (radius + 2) / RING;
  return svg("svg", { class: "ring", viewBox: "-66 -66 132 132", role: "img", "aria-label": "the cycle" },
    ...labels.flatMap((label, i) => {
      const center = at(i * step, RING);
      return [
        arrow(i * step + gap, (i + 1) * step - gap, label),
        svg("g", { class: i ? "txn" : "txn aborted" },
          svg("circle", { cx: center.x, cy: center.y, r: radius }),
          svg("text", { ...center, "font-size": radius * 0.8 }, `T${i + 1}`)),
      ];
    }));
}

// cycle draws an abort. T1 is the aborted transaction; the others have committed.
export function cycle({ time_ms, length, edges }) {
  const labels = edges.map((edge) => KINDS[edge.kind][0]);
  const steps = edges.map((edge, i) => {
    const from = edge.from || `T${i + 1}`, to = edge.to || `T${((i + 1) % length) + 1}`;
    return html("li", {}, ...KINDS[edge.kind][1](from, from === to ? `another ${to}` : to, html("code", {}, edge.key)));
  });
  if (length > edges.length) {
    labels.push("…");
    steps.push(html("li", {}, `… and ${length - edges.length} more, back to T1`));
  }
  const title = html("h3", {}, `${edges[0].from || "T1"} aborted `, html("span", { class: "note" }, new Date(time_ms).toLocaleTimeString()));
  return html("article", {}, ring(labels), html("div", {}, title, html("ol", {}, ...steps)));
}
