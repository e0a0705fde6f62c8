// The links of the masthead, and the tabs within a ward and within Admin.

import { wardPath } from "./api.js";
import { h } from "./dom.js";

export const isClinician = (me) => me.role !== "viewer";
export const isAdmin = (me) => me.role === "admin";

export function mainLinks(me) {
  const section = `/${location.pathname.split("/")[1].replace("wards", "")}`;
  const links = [
    ["/", "Wards"],
    ["/quality", "Alert quality"],
    ["/uploads", "Uploads"],
    isAdmin(me) && ["/admin/plugins", "Admin"],
    ["/api", "API"],
  ];
  return nav("nav", "Main", links, (href) => href.replace("/plugins", "") === section);
}

export function wardTabs(ward, me) {
  const path = wardPath(ward);
  const links = [[path, "Beds"], [`${path}/alerts`, "Alerts"], isClinician(me) && [`${path}/care`, "Overrides and standby"]];
  return nav("nav.tabs", "Ward", links);
}

export function adminTabs(me) {
  const names = ["Plugins", ...(me.every_ward ? ["Feeds", "Outbox", "Messages", "Users", "Audit"] : [])];
  return nav("nav.tabs", "Admin", names.map((name) => [`/admin/${name.toLowerCase()}`, name]));
}

function nav(tag, label, links, isCurrent = (href) => href.toLowerCase() === location.pathname.toLowerCase()) {
  const anchor = ([href, text]) => h("a", { href, "aria-current": isCurrent(href) && "page" }, text);
  return h(tag, { "aria-label": label }, links.filter(Boolean).map(anchor));
}
