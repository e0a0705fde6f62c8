// What a plugin's page may import. Every other module of the console is private.

export { api, get, wardPath } from "./api.js";
export { card, h, heading, notice, panel, table } from "./dom.js";
export { adminTabs, wardTabs } from "./navigation.js";
