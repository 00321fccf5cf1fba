import { byId, cell, html, show } from "./dom.js";
import { number, size } from "./format.js";

function row({ name, requests, received_bytes, sent_bytes, aborts, denials }) {
  const figures = { requests: number(requests), received: size(received_bytes), sent: size(sent_bytes), aborts: number(aborts), denials: number(denials) };
  return html("tr", {},
    html("th", {}, name ? html("bdi", { class: "label" }, name) : html("i", {}, "other tenants")),
    ...Object.entries(figures).map(([column, figure]) => cell(column, figure, { class: "number" })));
}

export function showTenants(tenants) {
  byId("tenants").closest("section").hidden = tenants.length === 0;
  show(byId("tenants"), ...tenants.map(row));
}
