/** The parts of a JSON Schema that the reference shows. */
export interface JsonSchema {
  $ref?: string;
  type?: string | string[];
  description?: string;
  enum?: unknown[];
  default?: unknown;
  properties?: Record<string, JsonSchema>;
  additionalProperties?: JsonSchema | boolean;
  required?: string[];
  items?: JsonSchema;
  anyOf?: JsonSchema[];
  oneOf?: JsonSchema[];
  allOf?: JsonSchema[];
}

/** A body's schema for each media type. */
export type Content = Record<string, { schema: JsonSchema }>;

/** One method of one path. */
export interface Operation {
  method: string;
  path: string;
  operationId: string;
  tags: string[];
  summary: string;
  description: string;
  security: unknown[];
  parameters?: { name: string; in: string; required?: boolean; description?: string; schema: JsonSchema }[];
  requestBody?: { content: Content };
  responses: Record<string, { description: string; content?: Content }>;
}

/** The parts of `/openapi.json` that the reference shows. */
export interface ApiDocument {
  info: { version: string; description: string };
  tags: { name: string }[];
  paths: Record<string, Record<string, Omit<Operation, "method" | "path">>>;
  components: { schemas: Record<string, JsonSchema> };
}

/** A field of an object, or a parameter. */
export interface Field {
  name: string;
  required: boolean;
  schema: JsonSchema;
}

/** Every operation, in the document's order. */
export function operationsOf({ paths }: ApiDocument): Operation[] {
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ ...operation, method: method.toUpperCase(), path })),
  );
}

const nameOf = (reference: string): string => reference.slice(reference.lastIndexOf("/") + 1);

/** A schema's type in brief, such as `Event[]` or `string | null`. */
export function typeOf(schema: JsonSchema): string {
  const { $ref, items, allOf, type = "any" } = schema;
  const choices = schema.enum?.map((value) => JSON.stringify(value)) ?? (schema.anyOf ?? schema.oneOf)?.map(typeOf);
  if ($ref !== undefined) return nameOf($ref);
  if (choices !== undefined) return [...new Set(choices)].join(" | ");
  if (allOf !== undefined) return allOf.map(typeOf).join(" & ");
  if (items === undefined) return [type].flat().join(" | ");
  const item = typeOf(items);
  return item.includes(" ") ? `(${item})[]` : `${item}[]`;
}

/** The fields of an object, or of an array's items or a map's values: one list for each form that it can take. */
export function formsOf(document: ApiDocument, schema: JsonSchema): Field[][] {
  const { $ref, items, allOf, properties, required, additionalProperties } = schema;
  if ($ref !== undefined) return formsOf(document, document.components.schemas[nameOf($ref)] ?? {});
  if (allOf !== undefined) return [allOf.flatMap((part) => formsOf(document, part).flat())];
  const inner = schema.anyOf ?? schema.oneOf ?? (items && [items]);
  if (inner !== undefined) {
    // "One or an array of them" has the same fields twice.
    const forms = inner.flatMap((part) => formsOf(document, part));
    return [...new Map(forms.map((form) => [JSON.stringify(form), form])).values()];
  }
  const fields = Object.entries(properties ?? {}).map(([name, field]) => ({
    name,
    required: required?.includes(name) ?? false,
    schema: field,
  }));
  if (fields.length > 0) return [fields];
  return typeof additionalProperties === "object" ? formsOf(document, additionalProperties) : [];
}
