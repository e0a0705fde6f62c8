// The links of the masthead, and the tabs within a ward and within Admin.

import { wardPath } from "./api.js";
import { h } from "./dom.js";

export const isClinician = (me) => me.role !== "viewer";

/** The path and title of each page that this user may open. */
const LINKS = JSON.parse(document.querySelector("main").dataset.links);
const WARD = "/wards/{ward}";
const ADMIN = LINKS.filter(([path]) => path.startsWith("/admin/"));

export function mainLinks() {
  const section = (path) => path.split("/")[1].replace(/^wards$/, "");
  const links = LINKS.filter(([path]) => !path.startsWith(WARD))
    .map((link) => (ADMIN.includes(link) ? link === ADMIN[0] && [link[0], "Admin"] : link));
  return nav("nav", "Main", links, (href) => section(href) === section(location.pathname));
}

export function wardTabs(ward) {
  const links = LINKS.filter(([path]) => path.startsWith(WARD));
  return nav("nav.tabs", "Ward", links.map(([path, title]) => [wardPath(ward) + path.slice(WARD.length), title]));
}

export const adminTabs = () => nav("nav.tabs", "Admin", ADMIN);

function nav(tag, label, links, isCurrent = (href) => href.toLowerCase() === location.pathname.toLowerCase()) {
  const anchor = ([href, text]) => h("a", { href, "aria-current": isCurrent(href) && "page" }, text);
  return h(tag, { "aria-label": label }, links.filter(Boolean).map(anchor));
}
