// Keys and values are bytes. What does not show as it is gets one of Go's escapes.

const encoder = new TextEncoder(), decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const ESCAPES = { a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v", "\\": "\\", '"': '"' };
const NAMES = Object.fromEntries(Object.entries(ESCAPES).map(([name, character]) => [character, `\\${name}`]));
// Some letters and marks draw nothing, and so does the empty pattern of Braille.
const PRINTABLE = /^(?![\p{Default_Ignorable_Code_Point}\u2800])[\p{L}\p{M}\p{N}\p{P}\p{S} ]$/u;

const hex = (n, digits) => n.toString(16).padStart(digits, "0");

export const fromBase64 = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));

export const toBase64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

// decode returns null unless bytes are UTF-8.
function decode(bytes) {
  try {
    return decoder.decode(bytes);
  } catch {
    return null;
  }
}

function escape(character) {
  const code = character.codePointAt(0);
  return NAMES[character] ?? (code < 0x80 ? `\\x${hex(code, 2)}` : code < 0x10000 ? `\\u${hex(code, 4)}` : `\\U${hex(code, 8)}`);
}

// spell returns runs of text that are by turns plain and escaped. It escapes the
// bytes that are not UTF-8, and the characters for which isPlain does not hold.
function spell(bytes, isPlain) {
  const runs = [];
  for (let i = 0; i < bytes.length; ) {
    const length = bytes[i] < 0xc0 ? 1 : bytes[i] < 0xe0 ? 2 : bytes[i] < 0xf0 ? 3 : 4;
    const character = decode(bytes.subarray(i, i + length));
    const escaped = character === null || !isPlain(character, i + length === bytes.length);
    if (runs.at(-1)?.escaped !== escaped) runs.push({ text: "", escaped });
    runs.at(-1).text += character === null ? `\\x${hex(bytes[i], 2)}` : escaped ? escape(character) : character;
    i += character === null ? 1 : length;
  }
  return runs;
}

const shows = (character, isLast) => PRINTABLE.test(character) && !(isLast && character === " ");

// A value keeps its quotes and backslashes, so the page must set its escapes apart.
export const asLine = (bytes) => spell(bytes, shows);
export const asLines = (bytes) => spell(bytes, (character, isLast) => "\t\n".includes(character) || shows(character, isLast));

// quote puts a key in quotes unless all of it shows as it is, so no two look the same.
export function quote(bytes) {
  const text = spell(bytes, (character) => PRINTABLE.test(character) && !(character in NAMES)).map((run) => run.text).join("");
  return /\\|^ | $| {2}/.test(text) ? `"${text}"` : text;
}

// unquote is the reverse. Text that does not begin with a quote is taken as it is.
export function unquote(text) {
  if (!text.startsWith('"')) return encoder.encode(text);
  const inner = /^"((?:[^"\\]|\\.)*)"$/su.exec(text)?.[1];
  if (inner === undefined) throw new Error('A prefix that begins with " must end with one. Inside it, write a quote as \\".');
  return Uint8Array.from((inner.match(/\\x[\da-fA-F]{2}|\\u[\da-fA-F]{4}|\\U[\da-fA-F]{8}|\\.|[^\\]+/gsu) ?? []).flatMap((part) => {
    if (part[0] !== "\\") return [...encoder.encode(part)];
    if (part[1] in ESCAPES) return [ESCAPES[part[1]].charCodeAt(0)];
    const code = parseInt(part.slice(2), 16);
    if (!(code <= 0x10ffff) || (code >= 0xd800 && code <= 0xdfff)) throw new Error(`${part} is no escape. Write a byte as \\xff, and a backslash as \\\\.`);
    return part[1] === "x" ? [code] : [...encoder.encode(String.fromCodePoint(code))];
  }));
}

// head returns up to limit bytes, and does not cut a character in two.
export function head(bytes, limit) {
  let end = limit;
  while (end > limit - 3 && (bytes[end] & 0xc0) === 0x80) end--;
  return bytes.subarray(0, end);
}

export function isText(bytes) {
  const text = decode(bytes);
  return text !== null && !/[\0-\x08\x0e-\x1a]/.test(text);
}

export function hexDump(bytes) {
  const lines = [];
  for (let i = 0; i < bytes.length; i += 16) {
    const row = [...bytes.subarray(i, i + 16)];
    const text = row.map((byte) => (byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : ".")).join("");
    lines.push(`${hex(i, 4)}  ${row.map((byte) => hex(byte, 2)).join(" ").padEnd(47)}  ${text}`);
  }
  return lines.join("\n");
}
