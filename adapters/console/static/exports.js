// Downloading a ward's reviewed strips.

import { get, wardPath } from "./api.js";
import { h } from "./dom.js";
import { action } from "./forms.js";

export const exportButton = (ward) => action("Export reviewed strips", async () => {
  const href = URL.createObjectURL(await get(`${wardPath(ward)}/strips`, {}, 300000));
  h("a", { href, download: "strips.zip" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
  return "Saved as WFDB records without identifiers.";
});
