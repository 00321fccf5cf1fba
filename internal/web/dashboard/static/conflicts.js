import { cycle } from "./cycle.js";
import { byId, html, note, show } from "./dom.js";
import { count, duration, number, ordinal, percent } from "./format.js";
import { browse } from "./keys.js";
import { label } from "./labels.js";

const FIRST_GROUPS = 8, SHOWN_CYCLES = 4;
const ABORT_MS = 10; // the wait that costs as much as an abort

let latest = null;
let expanded = false;
let rows = new Map(); // by group; they last, so that an open one stays open

const nameOf = (group) => JSON.stringify([group.loser, group.winner, group.key, group.other_labels]);
const keyOf = (group) => (group.key ? html("code", {}, group.key) : html("i", {}, "other keys"));
const sum = (groups, field) => groups.reduce((total, group) => total + group[field], 0);

function button(text, action) {
  const element = html("button", { class: "link" }, text);
  element.addEventListener("click", action);
  return element;
}

const illustrate = ({ example, aborts }) =>
  example ? cycle(example) : note(aborts ? "Its cycles were too long to keep. The client's error has the whole cycle." : "No abort, so no cycle.");

// explain fills an open row. It is not renewed unasked, so that it can be read.
function explain(row) {
  const { waits, waited_ms, key } = row.group, picture = html("div", {}, illustrate(row.group));
  row.element.lastElementChild.replaceChildren(picture,
    html("p", { class: "controls note" },
      waits ? html("span", {}, `${count(waits, "wait")} because of turns, ${duration(waited_ms / waits)} on average`) : "",
      row.group.example ? button("Show the latest cycle", () => show(picture, illustrate(row.group))) : "",
      key ? button("Browse this key", () => browse(key)) : ""));
}

function newRow() {
  const row = { element: html("details", {}, html("summary", { class: "columns" }), html("div")) };
  row.element.addEventListener("toggle", () => row.element.open && explain(row));
  return row;
}

function fill(row, group, most) {
  const figure = (name, ...content) => html("span", { class: "number", "data-column": name }, ...content);
  row.group = group;
  row.element.classList.toggle("gone", Boolean(group.gone));
  show(row.element.firstElementChild,
    html("span", { class: "loser" }, label(group.loser, group.other_labels)),
    html("span", { class: "winner" }, label(group.winner, group.other_labels)),
    html("span", { class: "key" }, keyOf(group), group.gone ? html("i", {}, " no longer counted") : ""),
    figure("aborts", html("progress", { max: most || 1, value: group.aborts, "aria-hidden": "true" }), number(group.aborts)),
    figure("worst attempt", group.worst_attempt ? ordinal(group.worst_attempt) : "–"),
    figure("held", group.waits ? duration(group.waited_ms) : "–"));
}

const inUse = (row) => row.element.open || row.element.contains(document.activeElement);

// chooseGroups keeps a row that is in use, in its place, even if its group is no longer listed.
function chooseGroups(groups) {
  const kept = new Set([...rows.keys()].filter((name) => inUse(rows.get(name)))), listed = new Set(groups.map(nameOf));
  const chosen = groups.filter((group, i) => expanded || i < FIRST_GROUPS || kept.has(nameOf(group)));
  [...rows].forEach(([name, row], i) => {
    if (kept.has(name) && !listed.has(name)) chosen.splice(i, 0, { ...row.group, gone: true });
  });
  return chosen;
}

function showGroups(groups) {
  const most = Math.max(0, ...groups.map((group) => group.aborts)), list = byId("groups"), focused = document.activeElement;
  const shown = chooseGroups(groups);
  rows = new Map(shown.map((group) => {
    const row = rows.get(nameOf(group)) ?? newRow();
    fill(row, group, most);
    return [nameOf(group), row];
  }));
  const elements = [...rows.values()].map((row) => row.element);
  if (elements.length !== list.children.length || elements.some((element, i) => element !== list.children[i])) {
    list.replaceChildren(...elements);
    if (list.contains(focused)) focused.focus({ preventScroll: true });
  }
  byId("heads").hidden = shown.length === 0;
  byId("all-groups").hidden = groups.length <= FIRST_GROUPS && focused !== byId("all-groups");
  show(byId("all-groups"), expanded ? "Show fewer" : `Show all ${groups.length} groups`);
}

// verdict names the pair of labels that costs most, by the measure that orders the groups.
function verdict({ history: { groups }, past_ms }) {
  const time = past_ms ? ` in the last ${duration(past_ms)}` : " so far";
  if (groups.length === 0) return [`No conflicts${time}.`];
  const cost = (pair) => ABORT_MS * sum(pair, "aborts") + sum(pair, "waited_ms");
  const pair = [...Map.groupBy(groups, (group) => nameOf({ ...group, key: "" })).values()].reduce((a, b) => (cost(b) > cost(a) ? b : a));
  const [{ loser, winner, other_labels, key, example }] = pair, aborts = sum(groups, "aborts");
  const shares = [
    sum(pair, "aborts") && `${percent(sum(pair, "aborts"), aborts)} of ${count(aborts, "abort")}`,
    sum(pair, "waited_ms") && `${percent(sum(pair, "waited_ms"), sum(groups, "waited_ms"))} of the time held`,
  ].filter(Boolean);
  const where = key ? [pair.length > 1 ? ", above all on " : ", on ", html("code", {}, key)] :
    [", on many keys", ...(example ? [" such as ", html("code", {}, example.edges[0].key)] : [])];
  return [html("span", { class: "loser" }, label(loser, other_labels)), " loses most, to ", loser && loser === winner ? "another " : "",
    html("span", { class: "winner" }, label(winner, other_labels)), ...where, ". ",
    html("span", { class: "share" }, shares.length ? `This pair has ${shares.join(" and ")}${time}.` : "")];
}

export function showConflicts(state) {
  latest = state;
  const old = state.leader && !state.grouped;
  show(byId("verdict"), ...(old ? ["The leader runs sgt 0.1, which does not group conflicts. Its latest cycles are below."] : verdict(state)));
  show(byId("cycles"), ...(old ? state.aborts.slice(0, SHOWN_CYCLES).map(cycle) : []));
  showGroups(state.history.groups);
}

byId("all-groups").addEventListener("click", () => {
  expanded = !expanded;
  showConflicts(latest);
});
