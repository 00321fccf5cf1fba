import { recall, remember } from "./address.js";
import { showConflicts } from "./conflicts.js";
import { byId } from "./dom.js";
import { showEvents } from "./events.js";
import { showBrowser } from "./keys.js";
import { showLabels } from "./labels.js";
import { showHeader, showNodes } from "./nodes.js";
import { poll } from "./poll.js";
import { showRates } from "./rates.js";
import { showTenants } from "./tenants.js";
import { showWelcome } from "./welcome.js";

const POLL_MS = 2000;
const NO_HISTORY = { samples: [], events: [], labels: [], groups: [] };

let wake = () => {};
const chosenMinutes = () => Number(document.querySelector("#minutes :checked").value);

function showAll(state, minutes) {
  document.body.classList.toggle("lost", !state);
  showHeader(state);
  showBrowser(state);
  if (!state) return;
  state.history ??= NO_HISTORY;
  state.past_ms = Math.min(minutes * 60_000, state.recorded_ms ?? 0);
  showWelcome(state);
  showNodes(state);
  showTenants(state.tenants ?? []);
  showRates(state);
  showEvents(state.history.events);
  if (byId("hold").checked) return;
  showConflicts(state);
  showLabels(state.history.labels);
}

for (const choice of byId("minutes").elements) choice.checked ||= choice.value === recall("minutes");
byId("minutes").addEventListener("change", () => {
  remember("minutes", chosenMinutes());
  byId("hold").checked = false;
  wake();
});
document.addEventListener("visibilitychange", () => wake());

for (let first = true; ; first = false) {
  const minutes = chosenMinutes();
  if (first || !document.hidden) showAll(await poll(minutes), minutes);
  if (minutes === chosenMinutes()) await new Promise((resume) => setTimeout((wake = resume), POLL_MS));
}
