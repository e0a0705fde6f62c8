// Building pages. Strings only ever become text nodes, so a name from a feed stays text.

import { repeat } from "./api.js";

/** An element. Attributes named on… are listeners; null and false are left out, as children too. */
export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(key, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((each) => each != null && each !== false));
  return element;
}

/** Resolves once the style sheet in static/ applies. */
export function useStyles(file) {
  return new Promise((onload, onerror) => {
    document.head.append(h("link", { rel: "stylesheet", href: `/static/${file}`, onload, onerror }));
  });
}

/** The page's title, with anything that goes beside it. */
export function heading(title, ...beside) {
  document.title = `${title} · wardbeat`;
  return h("div.heading", {}, h("h1", {}, title), beside);
}

export const card = (title, ...children) => h("section.card", {}, title && h("h2", {}, title), children);
/** Sets what stands between backticks as code. */
export const prose = (text) =>
  typeof text === "string" ? text.split("`").map((piece, at) => (at % 2 ? h("code", {}, piece) : piece)) : text;
export const state = (...text) => h("p.state", {}, text.map(prose));
export const hint = (...text) => h("p.hint", {}, text);
export const link = (href, ...text) => h("a", { href }, text);
export const priority = (name) => h(`span.priority.${name}`, {}, name);
export const button = (text, onclick, kind) => h("button", { type: "button", class: kind, onclick }, text);

/** `kind` is good, warning or error, or else it is plain. */
export const tag = (text, kind) => h("span.tag", { class: kind }, text);
export const notice = (kind, ...text) => h("p.notice", { class: kind, role: kind === "error" && "alert" }, text.map(prose));
export const verdictTag = (verdict) =>
  verdict && tag(verdict[0].toUpperCase() + verdict.slice(1), { confirmed: "good", rejected: "warning" }[verdict]);

/** A list of [name, value]. Those without a value are left out. */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value != null && value !== false);
  return h("dl", {}, given.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/** Each column is [title, row => cell, class]. `empty` says what to do when there are no rows. */
export function table(columns, rows, empty) {
  if (!rows.length) return state(empty);
  const head = columns.map(([title, , kind]) =>
    h("th", { scope: "col", class: kind }, title || h("span.unseen", {}, "Actions")));
  const line = (row) => columns.map(([, cell, kind]) => h("td", { class: kind }, cell(row) ?? "–"));
  return h("div.scroller", { tabindex: 0 },
    h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows.map((row) => h("tr", {}, line(row))))));
}

/** Like `fill`, but the keyboard keeps its place: on the same link, or the same `data-key`. */
export function refill(element, ...children) {
  const keyOf = (each) => each.dataset.key ?? each.href;
  const key = element.contains(document.activeElement) && keyOf(document.activeElement);
  fill(element, ...children);
  if (key) [...element.querySelectorAll("a, [data-key]")].find((each) => keyOf(each) === key)?.focus();
}

/** A function that shows `draw(data)` in the element, unless that data is on show already. */
export function painter(element, draw) {
  let shown;
  return (data) => {
    const text = JSON.stringify(data);
    if (text !== shown) refill(element, draw(data));
    shown = text;
  };
}

/** An element that shows what `load` resolves to, or why not. Call its `reload` to load again. */
export function panel(load, draw = (content) => content, everyMs = null) {
  const element = h("div", {}, state("Loading…"));
  const show = ({ data, cause }) =>
    cause ? notice("error", cause, " ", button("Try again", element.reload)) : draw(data);
  const paint = everyMs ? painter(element, show) : (result) => refill(element, show(result));
  let latest = 0;
  element.reload = async () => {
    const mine = ++latest;
    const result = await load().then((data) => ({ data }), (error) => ({ cause: error.message }));
    if (mine === latest) paint(result);
  };
  queueMicrotask(everyMs ? () => repeat(everyMs, element.reload) : element.reload);
  return element;
}

/** Act on single keys, such as { n: next }, unless the user is typing or in a dialog. */
export function shortcuts(actions) {
  addEventListener("keydown", (event) => {
    const busy = event.target.closest("input, select, textarea, dialog, [role=slider]");
    const action = actions[event.key.toLowerCase()];
    if (!action || busy || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}

/** Say briefly that something was done. */
export function announce(text) {
  const line = h("p", {}, text);
  fill(document.getElementById("news"), line);
  setTimeout(() => line.remove(), 5000);
}
