// Calling the JSON API.

const PATIENCE_MS = 15000;

/** Resolves to the answer's JSON, or rejects with an Error whose message is for the user. */
export async function api(method, path, body, patienceMs = PATIENCE_MS) {
  let response, text;
  try {
    response = await fetch(`/api${path}`, {
      method,
      headers: { "Content-Type": "application/json", "X-Requested-With": "wardbeat" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(patienceMs),
    });
    text = await response.text();
  } catch {
    throw new Error("wardbeat does not answer. Check the network, and that the engine runs.");
  }
  if (response.status === 401) {
    location.assign(`/sign-in?ended&next=${encodeURIComponent(location.pathname)}`);
  }
  const answer = response.headers.get("Content-Type")?.includes("json") && text && JSON.parse(text);
  if (response.ok) return answer;
  const cause = answer?.detail ?? `wardbeat failed (${response.status}). Try again, or see its log.`;
  throw new Error(cause[0].toUpperCase() + cause.slice(1));
}

/** Parameters that are null, undefined or empty are left out. */
export function get(path, parameters = {}, patienceMs = PATIENCE_MS) {
  const given = Object.entries(parameters).filter(([, value]) => (value ?? "") !== "");
  return api("GET", given.length ? `${path}?${new URLSearchParams(given)}` : path, null, patienceMs);
}

/** A name as one part of a path. */
export const part = (name) => encodeURIComponent(name || "-");

/** The same under /api as for pages. */
export const wardPath = (ward) => `/wards/${part(ward)}`;

/** Run `work` now, and again this long after each time that it ends. */
export async function repeat(pauseMs, work) {
  try {
    await work();
  } finally {
    setTimeout(repeat, pauseMs, pauseMs, work);
  }
}
