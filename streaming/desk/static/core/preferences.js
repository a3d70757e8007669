// What one reader has chosen, kept in their browser. Where it refuses to store, choices last for the visit.

const chosen = new Map();

export function preference(name) {
  try {
    return chosen.get(name) ?? localStorage.getItem(`bubblewatch.${name}`) ?? "";
  } catch {
    return "";
  }
}

export function prefer(name, value) {
  try {
    localStorage.setItem(`bubblewatch.${name}`, value);
  } catch {
    chosen.set(name, value);
  }
}
