// The OpenAPI description as a page that needs no network.

import { h, show } from "./core/dom.js";
import { notice, panel, table } from "./parts/widgets.js";

function typeOf(schema = {}) {
  if (schema.$ref) {
    const name = schema.$ref.split("/").pop();
    return h("a.accent", { href: `#${name}` }, name);
  }
  if (schema.anyOf) return schema.anyOf.map((option, i) => [i > 0 && " or ", typeOf(option)]);
  if (schema.enum) return schema.enum.join(" | ");
  if (schema.items) return ["list of ", typeOf(schema.items)];
  if (schema.additionalProperties) return ["names to ", typeOf(schema.additionalProperties)];
  return schema.format ?? schema.type ?? "anything";
}

const prose = (text) => text && notice(text.split("`").map((part, i) => (i % 2 ? h("code", part) : part)));
const NAME = { title: "Name", cell: ({ name }) => h("code", name) };
const TYPE = { title: "Type", style: "wraps", cell: ({ schema }) => typeOf(schema) };

function route(path, [method, { description, parameters = [], requestBody, responses }]) {
  const columns = [
    NAME,
    TYPE,
    {
      title: "Default",
      cell: ({ required, schema }) => (required ? "required" : schema.default?.toString()),
    },
    { title: "Meaning", style: "wraps medium muted", cell: ({ description }) => description },
  ];
  const [[type, { schema }]] = Object.entries(responses[200].content);
  const takes = requestBody && ["takes ", typeOf(requestBody.content["application/json"].schema), ", "];
  return panel(
    `${method.toUpperCase()} ${path}`,
    h("span", takes, "returns ", type === "application/json" ? typeOf(schema) : type),
    prose(description),
    table(columns, parameters, "No parameters."),
  );
}

function record([title, { description, properties }]) {
  const fields = Object.entries(properties).map(([name, schema]) => ({ name, schema }));
  return h(
    "div",
    { id: title, style: "scroll-margin:64px" },
    panel(title, null, prose(description), table([NAME, TYPE], fields)),
  );
}

const { info, paths, components } = await (await fetch("openapi.json")).json();
const view = document.getElementById("view");
show(
  view,
  h("p", info.summary),
  Object.entries(paths).map(([path, methods]) => Object.entries(methods).map((it) => route(path, it))),
  Object.entries(components.schemas).map(record),
);
