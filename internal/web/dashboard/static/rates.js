import { chart } from "./chart.js";
import { byId, html, note, show } from "./dom.js";
import { clock, number, percent } from "./format.js";

const MIN_SPAN_MS = 30_000;

// By the id of a card: what it draws, and its remark on one sample.
const CARDS = {
  commits: { fields: ["commits"], unit: "/s", remark: () => "read-only ones included" },
  stale: { fields: ["stale"], unit: "/s", remark: (s) => `${percent(s.stale, s.commits)} of commits` },
  aborts: { fields: ["aborts"], unit: "/s", remark: (s) => `${number(s.conflicts)}/s on a cycle` },
  latency: { fields: ["p50", "p99"], unit: " ms", remark: (s) => `median; p99 ${number(s.p99)} ms (dashed)` },
};

let view = { samples: [], events: [], now: 0, span: MIN_SPAN_MS };
let pointedMs = null; // a time, so that the values stay while the charts move on

// The reader's focus and finger rest on these, so only their content is renewed.
const plots = Object.entries(CARDS).map(([id, card]) => {
  const element = html("div", { class: "plot", tabindex: 0, role: "slider", "aria-label": byId(id).textContent, "aria-valuemin": 0 });
  byId(id).append(element);
  return { ...card, element };
});

const pointedIndex = () => (pointedMs === null ? -1 : view.samples.findIndex((sample) => sample.at_ms >= pointedMs));

function draw() {
  const index = pointedIndex(), pointed = view.samples[index], last = Math.max(view.samples.length - 1, 0);
  const sample = pointed ?? view.samples.at(-1) ?? {};
  for (const { element, fields, unit, remark } of plots) {
    const figure = html("p", { class: "figure" }, html("b", {}, number(sample[fields[0]])), unit);
    const time = pointed ? ` at ${clock(pointed.at_ms)}` : "";
    Object.assign(element, { ariaValueMax: last, ariaValueNow: pointed ? index : last, ariaValueText: `${figure.textContent}${time}, ${remark(sample)}` });
    show(element, figure, note(remark(sample)), chart({ ...view, pointed }, element.clientWidth, fields, unit));
  }
}

export function showRates({ history: { samples, events }, time_ms, past_ms }) {
  view = { samples, events, now: time_ms, span: Math.max(past_ms, MIN_SPAN_MS) };
  draw();
}

function pointAt(ms) {
  pointedMs = ms;
  draw();
}

function followPointer({ currentTarget, clientX }) {
  const box = currentTarget.getBoundingClientRect();
  pointAt(Math.min(view.now - ((box.right - clientX) / box.width) * view.span, view.samples.at(-1)?.at_ms ?? 0));
}

function followKey(event) {
  if (event.key === "Escape") return pointAt(null);
  const last = view.samples.length - 1, from = pointedIndex() < 0 ? last : pointedIndex();
  const to = { ArrowLeft: from - 1, ArrowRight: from + 1, PageDown: from - 10, PageUp: from + 10, Home: 0, End: last }[event.key];
  if (to === undefined || last < 0 || event.altKey || event.metaKey) return;
  event.preventDefault();
  pointAt(view.samples[Math.min(Math.max(to, 0), last)].at_ms);
}

for (const { element } of plots) {
  element.addEventListener("pointerdown", (event) => {
    element.setPointerCapture(event.pointerId); // or a finger holds on to a shape that is replaced
    element.focus({ preventScroll: true });
    followPointer(event);
  });
  element.addEventListener("pointermove", followPointer);
  // A finger hides the chart, so its values stay after it has lifted, until the next touch elsewhere.
  element.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && pointAt(null));
  element.addEventListener("pointercancel", () => pointAt(null));
  element.addEventListener("blur", () => pointAt(null));
  element.addEventListener("keydown", followKey);
}
addEventListener("resize", draw);
