// Calling the JSON API.

const TIMEOUT_MS = 15000;

/** Resolves to the answer's JSON or file, or rejects with an Error whose message is for the user. */
export async function api(method, path, body, timeoutMs = TIMEOUT_MS) {
  let response, content;
  try {
    response = await fetch(`/api${path}`, {
      method,
      headers: { "Content-Type": "application/json", "X-Requested-With": "wardbeat" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(timeoutMs),
    });
    content = await response.blob();
  } catch {
    throw new Error("wardbeat does not answer. Check the network, and that the engine runs.");
  }
  if (response.status === 401) {
    location.assign(`/sign-in?ended&next=${encodeURIComponent(location.pathname)}`);
    // Never settles: a caller that asked again would start the navigation over.
    return new Promise(() => {});
  }
  const answer = content.size && content.type.includes("json") ? JSON.parse(await content.text()) : content;
  if (response.ok) return answer;
  const cause = answer?.detail ?? `wardbeat failed (${response.status}). Try again, or see its log.`;
  throw new Error(cause[0].toUpperCase() + cause.slice(1));
}

/** Parameters that are null, undefined or empty are left out. */
export function get(path, parameters = {}, timeoutMs = TIMEOUT_MS) {
  const given = Object.entries(parameters).filter(([, value]) => (value ?? "") !== "");
  return api("GET", given.length ? `${path}?${new URLSearchParams(given)}` : path, null, timeoutMs);
}

/** A name as one part of a path. */
export const part = (name) => encodeURIComponent(name || "-");

/** The same under /api as for pages. */
export const wardPath = (ward) => `/wards/${part(ward)}`;
export const alertPath = (ward, id) => `${wardPath(ward)}/alerts/${part(id)}`;
export const stayPath = (ward, anchor) => `${wardPath(ward)}/stays/${part(anchor)}`;

/** Run `work` now, and again this long after each time that it ends. */
export async function repeat(pauseMs, work) {
  try {
    await work();
  } finally {
    setTimeout(repeat, pauseMs, pauseMs, work);
  }
}
