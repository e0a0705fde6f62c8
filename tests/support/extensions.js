import { adminTabs, card, get, h, heading, wardTabs } from "/static/plugin.js";

export default async function ({ ward }) {
  const me = await get("/me");
  return [heading("Trends", ward ? wardTabs(ward) : adminTabs()), card(null, h("p", {}, `For ${me.name}`))];
}
