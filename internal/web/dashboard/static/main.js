import { chart } from "./chart.js";
import { cycle } from "./cycle.js";
import { byId, html, number, show } from "./dom.js";
import { poll } from "./poll.js";

const POLL_MS = 1000, HISTORY_MS = 300_000, SHOWN_CYCLES = 6;
const TONES = { leader: "lead", follower: "good", serving: "good", down: "bad", detached: "bad" };

let samples = [];
let previous = null;

try { // to keep the history through a reload, if the browser allows it
  samples = JSON.parse(sessionStorage.getItem("samples")) ?? [];
  addEventListener("pagehide", () => sessionStorage.setItem("samples", JSON.stringify(samples)));
} catch {}

// quantile estimates milliseconds from a histogram; it is NaN for an empty one.
function quantile(q, bounds, counts) {
  let rank = q * counts.reduce((a, b) => a + b);
  for (const [i, count] of counts.entries()) {
    const low = bounds[i - 1] ?? 0, high = bounds[i] ?? low;
    if (count > 0 && rank <= count) return 1000 * (low + ((high - low) * rank) / count);
    rank -= count;
  }
  return NaN;
}

// rates are empty unless both states have one leader's totals and one node's clock.
function rates(before, now) {
  if (!before?.totals || !now?.totals || before.term !== now.term || before.origin !== now.origin) return {};
  const a = before.totals, b = now.totals;
  const rate = (field) => (1000 * (b[field] - a[field])) / (now.time_ms - before.time_ms);
  const counts = b.latency_counts.map((count, i) => count - a.latency_counts[i]);
  return {
    commits: rate("commits"), stale: rate("stale"), aborts: rate("aborts"), conflicts: rate("conflicts"),
    p50: quantile(0.5, b.latency_bounds, counts), p99: quantile(0.99, b.latency_bounds, counts),
  };
}

const figure = (n) => (Number.isFinite(n) ? number(n) : "–");
const note = (text) => html("p", { class: "note" }, text);

function showRate(id, fields, unit, remark) {
  const card = byId(id);
  card.replaceChildren(card.firstElementChild,
    html("p", { class: "figure" }, html("b", {}, figure(samples.at(-1)[fields[0]])), unit),
    note(remark), chart(samples, fields, unit));
}

function showRates(state) {
  const { conflicts, p99 } = samples.at(-1), totals = state?.totals;
  showRate("commits", ["commits"], "/s", `${figure(totals?.commits)} under this leader`);
  showRate("stale", ["stale"], "/s", `${figure(totals?.stale)} in all, ${figure((100 * totals?.stale) / totals?.commits)}% of commits`);
  showRate("aborts", ["aborts"], "/s", `${figure(conflicts)}/s on a cycle; ${figure(totals?.aborts)} aborts in all`);
  showRate("latency", ["p50", "p99"], " ms", `median; 99% within ${figure(p99)} ms (dashed)`);
}

function showHealth(tone, text) {
  byId("health").className = `pill ${tone}`;
  show(byId("health"), text);
}

function showNodes(state) {
  showHealth(state.healthy ? "good" : state.leader ? "warn" : "bad", state.healthy ? "healthy" : state.problems.join("; "));
  show(byId("source"), `term ${state.term} · position ${number(state.position)} · from ${new URL(state.origin).host}`);
  show(byId("nodes"), ...state.nodes.map((node) => html("tr", { "data-name": node.name, "data-state": node.state },
    html("th", {}, node.name),
    html("td", {}, node.role),
    html("td", {}, html("span", { class: `pill ${TONES[node.state] ?? "warn"}` }, node.state)),
    html("td", {}, node.addr),
    html("td", { class: "number" }, figure(node.lag)),
    html("td", { class: "number" }, node.role === "storage" ? node.slots : ""))));
  show(byId("window"), !state.leader ? "" : `Live transactions: ${number(state.live_transactions)} · ` +
    `commits in the window: ${number(state.window_commits)} · backlog: ${number(state.backlog_bytes / 2 ** 20)} MiB`);
}

function showConflicts({ hot_keys, aborts }) {
  const bars = hot_keys.flatMap(({ key, cycles }) => [
    html("code", { title: key }, key),
    html("progress", { max: hot_keys[0].cycles, value: cycles }),
    html("span", { class: "number" }, number(cycles)),
  ]);
  show(byId("hot"), ...(bars.length ? bars : [note("No key has been on a cycle lately.")]));
  show(byId("cycles"), ...(aborts.length ? aborts.slice(0, SHOWN_CYCLES).map(cycle) : [note("None under this leader.")]));
}

for (;; await new Promise((resume) => setTimeout(resume, POLL_MS))) {
  const state = await poll(), at = Date.now();
  samples = [...samples.filter((sample) => at - sample.at < HISTORY_MS), { at, ...rates(previous, state) }];
  previous = state;
  document.body.classList.toggle("lost", !state);
  showRates(state);
  if (state) showNodes(state);
  else showHealth("bad", "no coordinator answers; still trying");
  if (state?.leader && !byId("hold").checked) showConflicts(state);
}
