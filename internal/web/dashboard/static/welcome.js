import { byId, html, show } from "./dom.js";

const FIRST_COMMITS = 10; // so that the steps stay while the reader takes them

function steps({ nodes, replicas, unserved_slots }) {
  const addrs = nodes.filter((node) => node.role !== "storage").map((node) => node.addr).join(",");
  const tls = location.protocol === "https:" ? " --tls FOLDER" : "";
  if (unserved_slots && nodes.filter((node) => node.role !== "coordinator").length < replicas) {
    return [`It stores nothing until it has ${replicas === 1 ? "a storage node" : `${replicas} storage nodes`}. Start one with:`, `sgt storage --name NAME --dir DIR --peers ${addrs}${tls}`];
  }
  return ["Store a key, then run a workload and watch it here:", `export SGT_ADDR=${addrs}`, `sgt put greeting hello${tls}`, `sgt bench bank${tls}`];
}

export function showWelcome(state) {
  const isNew = state.leader && state.position < FIRST_COMMITS;
  byId("welcome").hidden = !isNew;
  if (!isNew) return;
  const [advice, ...commands] = steps(state);
  show(byId("welcome"), html("p", {}, html("b", {}, "This cluster is new. "), advice), html("pre", {}, commands.join("\n")));
}
