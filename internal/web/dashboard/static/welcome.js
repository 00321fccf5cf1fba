import { byId, html, show } from "./dom.js";
import { count } from "./format.js";

const FIRST_COMMITS = 10; // so that the steps stay while the reader takes them

// steps returns advice and its commands, or nothing for a cluster that is in use or in trouble.
function steps({ leader, position, nodes, replicas, unserved_slots }) {
  if (!leader || position >= FIRST_COMMITS) return [];
  const addrs = nodes.filter((node) => node.role !== "storage").map((node) => node.addr).join(",");
  const tls = location.protocol === "https:" ? " --tls FOLDER" : "";
  if (!unserved_slots) {
    return ["Store a key, then run a workload and watch it here:", `export SGT_ADDR=${addrs}`, `sgt put greeting hello${tls}`, `sgt bench bank${tls}`];
  }
  const missing = replicas - nodes.filter((node) => node.role !== "coordinator").length;
  return missing > 0 ? [`Before it can store keys, start ${count(missing, "more storage node")}:`, `sgt storage --name NAME --dir DIR --peers ${addrs}${tls}`] : [];
}

export function showWelcome(state) {
  const [advice, ...commands] = steps(state);
  byId("welcome").hidden = !advice;
  if (advice) show(byId("welcome"), html("p", {}, html("b", {}, "This cluster is new. "), advice), html("pre", { tabindex: 0 }, commands.join("\n")));
}
