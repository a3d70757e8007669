import { query } from "./address.js";

// A change may have to wait for Kafka, and the reason for its failure is worth waiting for.
const [READ_MS, CHANGE_MS] = [10_000, 30_000];

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** Addresses are relative, so that the page also works under a proxy's path. */
async function ask(address, options) {
  const signal = AbortSignal.timeout(options ? CHANGE_MS : READ_MS);
  const response = await fetch(`api/${address}`, { ...options, signal });
  const body = await response.json();
  if (!response.ok) throw new Refusal(response.status, body.detail);
  return body;
}

export const get = (path, parameters = {}) => ask(`${path}${query(parameters)}`);

export const post = (path, body) =>
  ask(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export const remove = (path, parameters) => ask(`${path}${query(parameters)}`, { method: "DELETE" });

export async function signIn(token) {
  if (!/^[!-~]+$/.test(token)) return false;
  return (await fetch("api/session", { method: "POST", headers: { "X-Bubblewatch-Token": token } })).ok;
}

export async function signOut() {
  const { ok, status } = await fetch("api/session", { method: "DELETE" });
  if (!ok && status !== 401) throw new Refusal(status, "not signed out");
}

let stream = null;

/** Browsers allow six connections to a server, so the stream is open only while something needs it. */
export function listen(wanted, onAlert) {
  if (stream && (!wanted || stream.readyState === EventSource.CLOSED)) {
    stream.close();
    stream = null;
  }
  if (wanted && !stream) {
    stream = new EventSource("api/alerts/stream?repeats=true&books=true");
    for (const name of ["alert", "repeat", "book_alert", "group_alert"])
      stream.addEventListener(name, (event) => onAlert(JSON.parse(event.data), name === "repeat"));
  }
}
