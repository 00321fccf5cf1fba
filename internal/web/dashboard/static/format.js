// number keeps a decimal only where it matters. What is not known is a dash.
export const number = (n) =>
  Number.isFinite(n) ? n.toLocaleString("en-US", { maximumFractionDigits: n < 1 ? 2 : n < 10 ? 1 : 0 }) : "–";

export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

export const percent = (part, whole) => (whole > 0 ? `${number((100 * part) / whole)}%` : "–");

export function duration(ms) {
  if (ms > 0 && ms < 0.01) return "<0.01 ms";
  if (ms < 1000) return `${number(ms)} ms`;
  if (ms < 120_000) return `${number(ms / 1000)} s`;
  if (ms < 7_200_000) return `${number(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${number(ms / 3_600_000)} h` : `${number(ms / 86_400_000)} days`;
}

export function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 4);
  return `${number(bytes / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export const clock = (ms) => new Date(ms).toLocaleTimeString("en-GB");

const plural = new Intl.PluralRules("en-US", { type: "ordinal" });

export const ordinal = (n) => n + ({ one: "st", two: "nd", few: "rd" }[plural.select(n)] ?? "th");
