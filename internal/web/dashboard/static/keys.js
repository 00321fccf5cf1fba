import { recall, remember } from "./address.js";
import { unquote } from "./bytes.js";
import { byId, html, show } from "./dom.js";
import { count, number } from "./format.js";
import { countDown, itemRow } from "./item.js";
import { scan } from "./scan.js";

const PAGE_KEYS = 25;

// A place is a page: its prefix, its first key and that key's number, and the place before.
let shown = null, next = null, wanted = null;
let reading = new AbortController();
let obstructed = false; // a read would only time out

function say(message, tone = "") {
  show(byId("browsed"), message);
  byId("browsed").className = `note ${tone}`;
}

// A button that is truly disabled would lose the focus.
function showPage(place, items, following) {
  [shown, next] = [place, following];
  byId("keys").replaceChildren(...items.map(itemRow));
  byId("back").ariaDisabled = !shown?.before;
  byId("forth").ariaDisabled = !next;
  countDown();
}

function stopReading() {
  reading.abort();
  reading = new AbortController();
}

// go leaves the page that is shown until it has the new one.
async function go(place) {
  stopReading();
  wanted = place;
  if (obstructed) return say("Waiting until keys can be read.");
  say("Reading…");
  const { signal } = reading;
  try {
    const page = await scan(place.prefix, place.start, PAGE_KEYS + 1, signal); // the last tells whether there is a next page
    signal.throwIfAborted();
    // The API ends a page of large values early.
    const more = page.more && page.items.length > 1, items = more ? page.items.slice(0, -1) : page.items;
    showPage(place, items, more ? { prefix: place.prefix, start: page.items.at(-1).key, first: place.first + items.length, before: place } : null);
    say(items.length ? `Keys ${number(place.first)} to ${number(place.first + items.length - 1)}${more ? "" : ", the last"}` : "No keys.");
  } catch (error) {
    if (signal.aborted) return;
    say(error.message, "bad");
  }
  wanted = null;
}

async function start() {
  stopReading();
  wanted = null;
  showPage(null, [], null);
  remember("prefix", byId("prefix").value);
  try {
    await go({ prefix: unquote(byId("prefix").value), start: new Uint8Array(), first: 1, before: null });
  } catch (error) {
    say(error.message, "bad");
  }
}

// browse shows the keys that begin with prefix, which is in the form that the page shows.
export function browse(prefix) {
  byId("prefix").value = prefix;
  byId("browse").focus({ preventScroll: true });
  start().then(() => byId("browser").scrollIntoView({ behavior: "smooth", block: "nearest" }));
}

// elsewhere returns links to the live coordinators, unless this page's own is among them.
// They are needed because the API serves no page of another origin.
function elsewhere({ origin, nodes }) {
  const live = nodes.filter((node) => node.up && node.role !== "storage" && node.http)
    .map((node) => ({ name: node.name, url: URL.parse(`${location.protocol}//${node.http}/${location.hash}`) })).filter(({ url }) => url);
  const ownHost = location.host.replace(/^localhost\b/, "127.0.0.1");
  if (origin === location.origin || live.some(({ url }) => [location.host, ownHost].includes(url.host))) return [];
  return live.map(({ name, url }) => html("a", { href: url }, name));
}

// obstacle says why no key can be read, or is empty.
function obstacle(state) {
  if (!state) return ["No coordinator answers."];
  if (!state.leader) return ["No key can be read until there is a leader."];
  if (state.unserved_slots) return [`Keys cannot be listed while there is no live replica of ${count(state.unserved_slots, "slot")}. Start the storage nodes that are missing.`];
  const links = elsewhere(state).flatMap((link, i) => (i ? [" or ", link] : [link]));
  return links.length ? ["The node that served this page is down or cut off. Browse the keys on ", ...links, "."] : [];
}

// showBrowser holds a read back while it cannot succeed, and goes on with it afterwards.
export function showBrowser(state) {
  const reason = obstacle(state), wasObstructed = obstructed;
  obstructed = reason.length > 0;
  show(byId("obstacle"), ...reason);
  if (wanted && obstructed !== wasObstructed) go(wanted);
  countDown();
}

function recallPrefix() {
  const prefix = recall("prefix");
  if (prefix === null) return;
  byId("prefix").value = prefix;
  start();
}

byId("browse").addEventListener("click", start);
byId("prefix").addEventListener("keydown", (event) => event.key === "Enter" && start());
byId("back").addEventListener("click", () => shown?.before && go(shown.before));
byId("forth").addEventListener("click", () => next && go(next));
byId("obstacle").addEventListener("click", ({ target }) => { // the prefix may be newer than the link
  if (target.matches("a")) target.hash = location.hash;
});
addEventListener("hashchange", recallPrefix);
recallPrefix();
