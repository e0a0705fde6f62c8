// Starts every page. Its script exports a function from ({ me, ...the parts of its path })
// to the page's content.

import { api, get } from "./api.js";
import { announce, button, fill, h, heading, notice } from "./dom.js";
import { mainLinks } from "./navigation.js";
import { urgentElsewhere } from "./urgent.js";

const main = document.querySelector("main");

function signOut() {
  api("POST", "/sign-out").then(() => location.assign("/sign-in"), (error) => announce(error.message));
}

// Going back must not bring up a picture of the past.
addEventListener("pageshow", (event) => event.persisted && location.reload());

// The masthead does not wait for it, so that a page that fails to load still has its links.
const loading = import(main.dataset.script);
loading.catch(() => {});

try {
  const me = await get("/me");
  const account = h("span.hint.account", {}, me.name, h("span", {}, ` · ${me.role}`));
  document.getElementById("masthead").append(mainLinks(), account, button("Sign out", signOut));
  const parameters = JSON.parse(main.dataset.parameters);
  const page = await loading;
  fill(main, await page.default({ me, ...parameters }));
  if ("ward" in parameters && main.dataset.script !== "/static/pages/ward.js") urgentElsewhere(parameters.ward, parameters.alert);
} catch (error) {
  const again = button("Try again", () => location.reload());
  fill(main, heading("This page cannot be shown"), notice("error", error.message, " ", again));
}
