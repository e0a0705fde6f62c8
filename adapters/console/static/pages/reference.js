// The API's OpenAPI description, for people.

import { get } from "../api.js";
import { card, h, heading, link, prose, table, tag } from "../dom.js";

export default async function reference() {
  const { info, paths, components: { schemas } } = await get("/openapi.json");
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ path, method: method.toUpperCase(), ...operation })));
  const topics = Map.groupBy(operations, (each) => each.tags?.[0] ?? "Others");
  const open = (name) => (document.getElementById(name).open = true);

  function typeOf(schema) {
    const name = schema.$ref?.split("/").at(-1);
    if (name) return h("a", { href: `#${name}`, onclick: () => open(name) }, name);
    if (schema.anyOf) return schema.anyOf.map((each, at) => [at > 0 && " or ", typeOf(each)]);
    if (schema.enum) return schema.enum.join(" | ");
    if (schema.items) return ["list of ", typeOf(schema.items)];
    return schema.additionalProperties?.$ref ? ["names to ", typeOf(schema.additionalProperties)] : schema.type ?? "any";
  }

  const fieldTable = (fields) => fields.length > 0 && table([
    ["Name", ({ name, required }) => [h("code", {}, name), !required && h("span.hint", {}, " optional")]],
    ["Type", ({ schema }) => typeOf(schema)],
    ["Meaning", ({ schema }) => prose(schema.description ?? "")],
  ], fields);
  const propertyTable = ({ properties = {}, required = [] }) =>
    fieldTable(Object.entries(properties).map(([name, schema]) => ({ name, schema, required: required.includes(name) })));

  function content(title, body) {
    const [type, { schema } = {}] = Object.entries(body?.content ?? {})[0] ?? [];
    if (schema?.properties) return [h("p", {}, `${title}: ${type}`), propertyTable(schema)];
    return type && h("p", {}, `${title}: `, schema ? typeOf(schema) : type);
  }

  function operation({ path, method, description = "", security, parameters = [], requestBody, responses }) {
    const [status, answer] = Object.entries(responses)[0];
    return h("details.entry", {},
      h("summary", {}, h("code", {}, h("b", {}, method), ` ${path}`), " ", tag(security?.[0].token[0] ?? "open")),
      h("p", {}, prose(description)),
      fieldTable(parameters.filter((each) => each.in === "query")),
      content("Body", requestBody),
      content(`Answer ${status}`, answer) ?? h("p", {}, `Answer ${status}`));
  }

  const model = ([name, schema]) => h("details.entry", { id: name },
    h("summary", {}, h("code", {}, name)),
    schema.description && h("p", {}, prose(schema.description)),
    propertyTable(schema));

  return [
    heading("API", link("/api/openapi.json", "OpenAPI document")),
    card(null, h("p", {}, prose(info.description))),
    [...topics].map(([topic, some]) => card(topic, some.map(operation))),
    card("Models", Object.entries(schemas).map(model)),
  ];
}
