// The reader's choices are kept after the # of the address, so they outlast a reload and go along with a link.

const choices = () => new URLSearchParams(location.hash.slice(1));

// recall returns null for a choice that was not made.
export const recall = (name) => choices().get(name);

export function remember(name, value) {
  const all = choices();
  all.set(name, value);
  history.replaceState(null, "", `#${all}`);
}
