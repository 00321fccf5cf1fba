import { byId, cell, html, show } from "./dom.js";
import { number, size } from "./format.js";

const TONES = { leader: "lead", follower: "good", serving: "good", down: "bad", detached: "bad" };

// health is red when keys cannot be read, and amber when they can although something is wrong.
function health(state) {
  if (!state) return ["bad", "no coordinator answers; still trying"];
  if (state.healthy) return ["good", "healthy"];
  return [!state.leader || state.unserved_slots ? "bad" : "warn", state.problems.join("; ")];
}

export function showHeader(state) {
  const [tone, text] = health(state);
  byId("health").className = `pill ${tone}`;
  show(byId("health"), text);
  byId("leader").hidden = !state?.leader;
  if (!state) return;
  show(byId("leader"), `${state.leader} leads`);
  show(byId("warnings"), ...(state.warnings ?? []).map((warning) => html("li", { class: "pill warn" }, warning)));
  show(byId("source"), `term ${state.term} · position ${number(state.position)} · from ${new URL(state.origin).host}`);
}

const pill = (state) => html("span", { class: `pill ${TONES[state] ?? "warn"}` }, state);

function disk(node, logWriteMs) {
  if (node.file_bytes || node.free_bytes) return `${size(node.file_bytes)}, ${size(node.free_bytes)} free`;
  return logWriteMs === undefined ? "–" : `log write ${logWriteMs || "<1"} ms`;
}

function row(node, logWriteMs) {
  const states = new Set([node.state, node.storage_state || node.state]);
  return html("tr", { "data-name": node.name, "data-state": node.state },
    html("th", {}, node.name, " ", html("span", { class: "note" }, node.role === "node" ? "both roles" : node.role)),
    html("td", { class: "states" }, ...[...states].map(pill)),
    cell("address", node.addr),
    cell("zone", node.zone || "–"),
    cell("version", node.version || "–"),
    cell("memory", node.memory_bytes ? `${size(node.memory_used_bytes)} of ${size(node.memory_bytes)}` : "–"),
    cell("disk", disk(node, logWriteMs)),
    cell("lag", number(node.lag), { class: "number" }),
    cell("slots", node.role === "coordinator" ? "" : number(node.slots), { class: "number" }));
}

export function showNodes(state) {
  show(byId("nodes"), ...state.nodes.map((node) => row(node, state.log_write_ms?.[node.id])));
  show(byId("window"), !state.leader ? "" : `Live transactions: ${number(state.live_transactions)} · ` +
    `commits in the window: ${number(state.window_commits)} · backlog: ${size(state.backlog_bytes)}`);
}
