const PATIENCE_MS = 4000, COMPARE_MS = 10_000, FIRST_COMPARE_MS = 500;
const FULLER_MS = 3000; // by which another's history must be fuller to be worth a change

let origins = [location.origin]; // the first is asked next
const permitted = document.body.dataset.origins.split(" ").filter(Boolean); // by this page's content security policy
let compared = 0;

async function ask(origin, query = "") {
  try {
    const response = await fetch(`${origin}/dashboard/state${query}`, { credentials: "include", signal: AbortSignal.timeout(PATIENCE_MS) });
    return response.ok ? learn({ ...(await response.json()), origin }) : null;
  } catch {
    return null;
  }
}

// learn reloads the page if it needs a new policy to reach a new coordinator.
function learn(state) {
  const listed = state.origins ?? [];
  if (state.origin === location.origin && listed.some((origin) => !permitted.includes(origin))) location.reload();
  return state;
}

function prefer(origin) {
  origins = [...new Set([origin, location.origin, ...permitted])];
}

const seenMs = (state) => (state.recorded_ms ?? -Infinity) - (state.missed_ms ?? 0);

// compare turns to the coordinator that has seen most, since one that was restarted,
// paused or cut off has missed something. It also tells those of 0.1 about this page's node.
function compare(current) {
  compared = Date.now();
  let most = seenMs(current);
  return Promise.all(origins.slice(1).map(async (origin) => {
    const other = await ask(origin);
    if (other?.leader && seenMs(other) > most + FULLER_MS) {
      most = seenMs(other);
      prefer(origin);
    }
  }));
}

// worth counts what an answer has. A coordinator of 0.1 has no history.
const worth = (state) => [state, state?.leader, state?.leader && state.history].filter(Boolean).length;
const WHOLE = 3;

// poll returns the state from the first coordinator that has all of it, or else the best, or null.
export async function poll(minutes) {
  let state = null;
  for (const origin of origins) {
    const answer = await ask(origin, `?minutes=${minutes}`);
    if (worth(answer) > worth(state)) state = answer;
    if (worth(state) === WHOLE) break;
  }
  if (!state) return null;
  prefer(state.origin);
  if (compared === 0) {
    await Promise.race([compare(state), new Promise((resume) => setTimeout(resume, FIRST_COMPARE_MS))]);
    if (origins[0] !== state.origin) return poll(minutes);
  } else if (Date.now() - compared > COMPARE_MS) {
    compare(state);
  }
  return state;
}
