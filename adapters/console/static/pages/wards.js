import { wardPath } from "../api.js";
import { card, heading, link, table } from "../dom.js";
import { wardName } from "../words.js";

export default function wards({ me }) {
  const columns = [["Ward", (ward) => link(wardPath(ward), wardName(ward))]];
  return [heading("Wards"), card(null, table(columns, me.wards, "No ward has sent signal yet."))];
}
