import { z } from "zod";
import { encodeJson } from "../base/bytes.ts";
import { invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkField, checkFilter } from "../entities/filter.ts";
import { checkKind, checkName, checkShape, suggestion } from "../input/checks.ts";
import type { Profile, ProfileInfo, Term } from "./types.ts";

const MAX_TERMS = 32;
const MAX_RELATIONS = 8;
const MAX_EXCLUSIONS = 8;

const weight = z.number().min(-LIMITS.weight).max(LIMITS.weight);
const measure = z.string().describe("A measure, such as like.score.24h");
const via = z.string().describe("The name of a relation");

const termShape = z.strictObject({
  name: z.string().min(1).max(200).optional().describe("What explain calls the term"),
  measure: measure.optional(),
  ratio: z
    .strictObject({
      of: measure,
      to: measure,
      prior: weight.optional(),
      smoothing: z.number().min(1e-9).max(LIMITS.weight).optional(),
    })
    .optional()
    .describe("(of + prior * smoothing) / (to + smoothing)"),
  edge: z.string().optional().describe("The type of an edge from the asking user"),
  via: via.optional(),
  scale: z.enum(["linear", "log"]).optional(),
  weight: weight.optional(),
});

const relationShape = z.strictObject({ kind: z.string(), field: z.string().optional(), edge: z.string().optional() });

/** The outline of a profile. `checkProfile` checks the rest. */
export const profileShape = z.strictObject({
  name: z.string().optional().describe("If given, the name that the profile is stored under"),
  kind: z.string().optional().describe("The kind that the profile ranks; item by default"),
  related: z.record(z.string(), relationShape).optional().describe("The relations that via can name"),
  terms: z.array(termShape).min(1).max(MAX_TERMS),
  filter: z.record(z.string(), z.unknown()).optional().describe("Tests of metadata, which must all pass"),
  exclude: z
    .array(z.strictObject({ edge: z.string(), via: via.optional() }))
    .max(MAX_EXCLUSIONS)
    .optional()
    .describe("Edges from the asking user that leave an entity out"),
  cap: z
    .strictObject({ via, max: z.int().min(1).max(LIMITS.requestItems) })
    .optional()
    .describe("The most results of one page that may share a related entity"),
  maxCandidates: z.int().min(10).max(100_000).optional(),
});

/** The measures that a term reads, each with the path of the field that names it. */
export function measuresOf(term: Term): [field: string, measure: string][] {
  if (term.ratio === undefined) return term.measure === undefined ? [] : [["measure", term.measure]];
  return [
    ["ratio.of", term.ratio.of],
    ["ratio.to", term.ratio.to],
  ];
}

function checkOneOf(field: string, object: object, choices: readonly string[]): void {
  const given = Object.entries(object).filter(([key, value]) => choices.includes(key) && value !== undefined);
  if (given.length !== 1) throw invalid(field, `needs exactly one of ${choices.join(", ")}`);
}

function checkRelations({ related = {} }: Profile): string[] {
  const names = Object.keys(related);
  if (names.length > MAX_RELATIONS) throw invalid("related", `holds more than ${MAX_RELATIONS} relations`);
  for (const [name, relation] of Object.entries(related)) {
    const field = `related.${checkName("related", name)}`;
    checkName(`${field}.kind`, relation.kind);
    checkOneOf(field, relation, ["field", "edge"]);
    if (relation.field === undefined) checkName(`${field}.edge`, relation.edge);
    else checkField(`${field}.field`, relation.field);
  }
  return names;
}

/** Checks all of a profile but its measures, which only the schema knows, and gives a copy to store. */
export function checkProfile(name: string, profile: Profile): ProfileInfo {
  checkName("name", name);
  // What follows reads the caller's object, because zod's copy drops a key named `__proto__`.
  const { name: ownName } = checkShape(profileShape, profile);
  if (ownName !== undefined && ownName !== name) throw invalid("name", `${show(ownName)} is not ${show(name)}`);
  const kind = checkKind(profile.kind);
  const relations = checkRelations(profile);
  const checkVia = (field: string, relation: string | undefined): void => {
    if (relation === undefined || relations.includes(relation)) return;
    throw invalid(`${field}.via`, `${show(relation)} is not declared in "related"${suggestion(relation, relations)}`);
  };
  for (const [index, term] of profile.terms.entries()) {
    checkOneOf(`terms[${index}]`, term, ["measure", "ratio", "edge"]);
    if (term.edge !== undefined) checkName(`terms[${index}].edge`, term.edge);
    checkVia(`terms[${index}]`, term.via);
  }
  for (const [index, rule] of (profile.exclude ?? []).entries()) {
    checkName(`exclude[${index}].edge`, rule.edge);
    checkVia(`exclude[${index}]`, rule.via);
  }
  checkVia("cap", profile.cap?.via);
  checkFilter(profile.filter);
  if (encodeJson(profile).length > LIMITS.objectBytes) {
    throw invalid("profile", `is larger than ${LIMITS.objectBytes} bytes as JSON`, "too_large");
  }
  const { related, terms, filter, exclude, cap, maxCandidates } = profile;
  return JSON.parse(JSON.stringify({ name, kind, related, terms, filter, exclude, cap, maxCandidates }));
}
