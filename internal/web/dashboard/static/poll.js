const PATIENCE_MS = 4000, GREET_MS = 10_000;

let origins = [location.origin]; // the first is asked next
let permitted = null; // by this page's content security policy
let greeted = 0;

async function ask(origin) {
  try {
    const response = await fetch(`${origin}/dashboard/state`, { credentials: "include", signal: AbortSignal.timeout(PATIENCE_MS) });
    return response.ok ? { ...(await response.json()), origin } : null;
  } catch {
    return null;
  }
}

// prepare keeps the way to the other coordinators open.
function prepare(state) {
  const listed = state.origins ?? [];
  permitted ??= listed;
  if (state.origin === location.origin && listed.some((origin) => !permitted.includes(origin))) location.reload();
  origins = [...new Set([state.origin, location.origin, ...permitted])];

  // A coordinator learns this page's origin by looking at its node, while that still lives.
  if (Date.now() - greeted > GREET_MS) {
    greeted = Date.now();
    origins.slice(1).forEach(ask);
  }
}

// poll returns the state from the first coordinator that sees a leader, or else from any, or null.
export async function poll() {
  let state = null;
  for (const origin of origins) {
    state = (await ask(origin)) ?? state;
    if (state?.leader) break;
  }
  if (state) prepare(state);
  return state;
}
