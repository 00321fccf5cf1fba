import { svg } from "./dom.js";
import { mark } from "./events.js";
import { clock, duration, number } from "./format.js";

const TOP = 24, BASE = 88, HEIGHT = 104;

// ceiling returns a round number that is at least n.
function ceiling(n) {
  if (n <= 0) return 1;
  const unit = 10 ** Math.floor(Math.log10(n));
  return unit * [1, 1.5, 2, 3, 4, 5, 6, 8, 10].find((step) => step * unit >= n);
}

// runs splits samples where they have no value, as while there is no leader.
function runs(samples, field) {
  const all = [[]];
  for (const sample of samples) {
    if (field in sample) all.at(-1).push(sample);
    else all.push([]);
  }
  return all.filter((run) => run.length > 0);
}

// flag stands higher for an election, which often comes together with a problem.
function flag({ kind, at_ms, text }, x) {
  const y = kind === "election" ? TOP - 5 : TOP + 5;
  return svg("g", { class: kind, transform: `translate(${x},${y})` },
    svg("title", {}, `${clock(at_ms)} ${text}`), svg("path", { class: "pole", d: `M0,0 V${BASE - y}` }), mark(kind));
}

// chart draws fields of the samples that lie in the span before now; the first is
// filled, others are dashed. A line stands at the sample that is pointed at, if any.
export function chart({ samples, events, now, span, pointed }, width, fields, unit) {
  const top = ceiling(Math.max(0, ...samples.flatMap((sample) => fields.map((field) => sample[field] ?? 0))));
  const x = (ms) => (width * Math.min(Math.max(1 - (now - ms) / span, 0), 1)).toFixed(1);
  const middle = (sample) => x(sample.at_ms - sample.span_ms / 2);
  const shapes = fields.flatMap((field, i) =>
    runs(samples, field).flatMap((run) => {
      const y = (sample) => (BASE - ((BASE - TOP) * sample[field]) / top).toFixed(1);
      const left = x(run[0].at_ms - run[0].span_ms);
      const line = `M${left},${y(run[0])} ${run.map((sample) => `L${middle(sample)},${y(sample)}`).join(" ")} H${x(run.at(-1).at_ms)}`;
      const stroke = svg("path", { class: i ? "line dashed" : "line", d: line });
      return i ? [stroke] : [svg("path", { class: "area", d: `${line} V${BASE} H${left} Z` }), stroke];
    }),
  );
  const marks = events.filter((event) => event.kind !== "over").map((event) => flag(event, x(event.at_ms)));
  return svg("svg", { class: "chart", viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": `the last ${duration(span)}` },
    svg("path", { class: "grid", d: `M0,${TOP} H${width} M0,${(TOP + BASE) / 2} H${width} M0,${BASE} H${width}` }),
    ...shapes, ...marks,
    svg("text", { y: TOP - 11 }, number(top) + unit),
    ...(pointed ? [
      svg("path", { class: "pointer", d: `M${middle(pointed)},${TOP} V${BASE}` }),
      svg("text", { class: "pointed", x: width / 2, y: HEIGHT - 2, "text-anchor": "middle" }, `at ${clock(pointed.at_ms)}`),
    ] : [
      svg("text", { y: HEIGHT - 2 }, `${duration(span)} ago`),
      svg("text", { x: width, y: HEIGHT - 2, "text-anchor": "end" }, "now"),
    ]));
}
