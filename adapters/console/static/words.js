// Times, places and names as people read them. Times are ISO text, or seconds since the epoch.

import { h } from "./dom.js";

const CLOCK = new Intl.DateTimeFormat([], { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat([], { dateStyle: "medium" });

const dateOf = (time) => new Date(typeof time === "number" ? time * 1000 : time);
export const seconds = (time) => dateOf(time).getTime() / 1000;
export const clock = (time) => CLOCK.format(dateOf(time));

/** With the date, unless that is today. */
export function moment(time) {
  const day = DAY.format(dateOf(time));
  return day === DAY.format() ? clock(time) : `${day} ${clock(time)}`;
}

export const when = (time) => time && h("time", { datetime: dateOf(time).toISOString() }, moment(time));

export function duration(s) {
  if (s < 120) return `${Math.round(s)} s`;
  if (s < 7200) return `${Math.round(s / 60)} min`;
  return s < 172800 ? `${Math.round(s / 3600)} h` : `${Math.round(s / 86400)} days`;
}

export const count = (number, noun) => `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;
export const byName = new Intl.Collator([], { numeric: true }).compare;
export const sameName = (a, b) => a.toLowerCase() === b.toLowerCase();
export const wardName = (ward) => ward || "No ward";
export const patientName = (id) => id ?? "No patient named";
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const figure = (value) => value.toLocaleString([], Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
export const bedName = ({ room, bed }) => [room, bed].filter(Boolean).join(" ") || "No bed";

/** "Bed 7" for a bare number, and any other name as it is. */
export const bedTitle = (place) => bedName(place).replace(/^\d+[a-z]?$/i, "Bed $&");

const UNITS = { per_min: "/min", ms: "ms", s: "s", hz: "Hz", mv: "mV", g: "g" };

/** A name from the code, such as rate_per_min, as ["Rate", "/min"]. */
export function nameAndUnit(name) {
  const [, words, unit] = name.match(/^(.*?)(?:_?(?<![a-z0-9])(per_min|ms|s|hz|mv|g))?$/);
  const text = (words || "rate").replaceAll("_", " ").replace(/\b(af|vf|vt|svt|qrs|qt|pvcs?|rr)\b/g, (each) => each.toUpperCase());
  return [capital(text), UNITS[unit] ?? ""];
}
