import { number, svg } from "./dom.js";

const WIDTH = 280, TOP = 16, BASE = 84, MIN_SPAN_MS = 10_000;

// ceiling returns a round number that is at least n.
function ceiling(n) {
  if (n <= 0) return 1;
  const unit = 10 ** Math.floor(Math.log10(n));
  return unit * [1, 2, 3, 5, 8, 10].find((step) => step * unit >= n);
}

// runs splits samples where they have no value, as while there is no leader.
function runs(samples, field) {
  const all = [[]];
  for (const sample of samples) {
    if (Number.isFinite(sample[field])) all.at(-1).push(sample);
    else all.push([]);
  }
  return all.filter((run) => run.length > 0);
}

// chart draws fields of samples over time; the first is filled, others are dashed.
export function chart(samples, fields, unit) {
  const now = samples.at(-1).at;
  const span = Math.max(now - samples[0].at, MIN_SPAN_MS);
  const top = ceiling(Math.max(...samples.flatMap((sample) => fields.map((field) => sample[field] || 0))));
  const x = (sample) => WIDTH * (1 - (now - sample.at) / span);
  const shapes = fields.flatMap((field, i) =>
    runs(samples, field).flatMap((run) => {
      const line = run.map((sample) => `${x(sample)},${BASE - ((BASE - TOP) * sample[field]) / top}`).join(" L");
      const stroke = svg("path", { class: i ? "line dashed" : "line", d: `M${line} h0` });
      return i ? [stroke] : [svg("path", { class: "area", d: `M${line} V${BASE} H${x(run[0])} Z` }), stroke];
    }),
  );
  const ago = span < 120_000 ? `${Math.round(span / 1000)} s` : `${number(span / 60_000)} min`;
  return svg("svg", { class: "chart", viewBox: `0 0 ${WIDTH} 100`, role: "img", "aria-label": `the last ${ago}` },
    svg("path", { class: "grid", d: `M0,${TOP} H${WIDTH} M0,${(TOP + BASE) / 2} H${WIDTH} M0,${BASE} H${WIDTH}` }),
    ...shapes,
    svg("text", { y: TOP - 5 }, number(top) + unit),
    svg("text", { y: 98 }, `${ago} ago`),
    svg("text", { x: WIDTH, y: 98, "text-anchor": "end" }, "now"));
}
