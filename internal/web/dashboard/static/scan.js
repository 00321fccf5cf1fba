import { fromBase64, toBase64 } from "./bytes.js";

const PATIENCE_MS = 15_000, ATTEMPTS = 3;
const URL_KEY_BYTES = 4000; // more than this are not asked about in one URL

// call asks the node that served the page, and so has just the rights of any caller.
async function call(path, signal, body) {
  const request = body ? { method: "POST", body: JSON.stringify(body) } : {};
  let response, answer;
  try {
    response = await fetch(path, { ...request, signal: AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]) });
    answer = await response.json();
  } catch {
    throw new Error(response ? `The answer, with status ${response.status}, is not sgt's.` : "The node that served this page does not answer.");
  }
  if (response.ok) return answer;
  const waited = answer.code === "unavailable"; // for as long as the API will, so once is enough
  throw Object.assign(new Error(`The keys could not be read: ${answer.message}`), { retryable: answer.retryable && !waited });
}

// read uses a first attempt, which it rolls back. Such a transaction takes no turn
// and is on nobody else's cycle. A snapshot, or a read that commits, could abort a writer.
async function read(range, signal) {
  for (let attempt = 1; ; attempt++) {
    const { id } = await call("/v1/txn", signal, { label: "dashboard" });
    try {
      return await call(`/v1/txn/${id}/scan?encoding=base64`, signal, range);
    } catch (error) {
      if (!error.retryable || attempt === ATTEMPTS) throw error;
    } finally {
      fetch(`/v1/txn/${id}`, { method: "DELETE", keepalive: true }).catch(() => {}); // otherwise it times out
    }
  }
}

// ttls returns the milliseconds that each key has left, or 0.
async function ttls(keys, signal) {
  const batches = keys.join("").length > URL_KEY_BYTES ? keys.map((key) => [key]) : [keys];
  const ask = (batch) => call(`/dashboard/ttls?${new URLSearchParams(batch.map((key) => ["key", key]))}`, signal);
  return (await Promise.all(batches.map(ask))).flat();
}

// scan returns keys with their values and, if they expire, the time of that on performance.now().
export async function scan(prefix, start, limit, signal) {
  const { items, more } = await read({ prefix: toBase64(prefix), start: toBase64(start), limit }, signal);
  const leftMs = await ttls(items.map((item) => item.key), signal), now = performance.now();
  return { more, items: items.map(({ key, value }, i) => ({ key: fromBase64(key), value: fromBase64(value), deadline: leftMs[i] ? now + leftMs[i] : null })) };
}
