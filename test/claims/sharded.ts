import { shardOf } from "../../wasm/hashes.ts";

function merge(slices, { limit }) {
  const end = slices.flatMap(({ entries, more }) => (more ? [entries.at(-1).key] : [])).sort()[0];
  const all = [...new Map(slices.flatMap(({ entries }) => entries.map((entry) => [entry.key, entry]))).values()];
  const entries = all.filter(({ key }) => end === undefined || key <= end).sort((a, b) => (a.key < b.key ? -1 : 1));
  return { entries: entries.slice(0, limit), more: end !== undefined || entries.length > limit };
}

/** Several services as one, routed exactly as `ClaimService` says, with every call and answer passed through JSON. */
export function sharded(core, services) {
  const plain = (value) => (value === undefined ? value : JSON.parse(JSON.stringify(value)));
  const call = async (service, name, args) => plain(await service[name](...args.map(plain)));
  const owner = (subject) => services[shardOf(core, subject, services.length)];
  const every = (name, args) => Promise.all(services.map((service) => call(service, name, args)));
  const routes = (names, route) => Object.fromEntries(names.map((name) => [name, (...args) => route(name, args)]));
  return {
    ...routes(["assertions", "objects"], (name, args) => call(owner(args[0]), name, args)),
    ...routes(["standings", "ballot"], (name, args) => call(owner(args[0].subject), name, args)),
    ...routes(["epoch", "epochs", "findRules", "rules", "noteAnswers"], (name, args) => call(services[1], name, args)),
    ...routes(["assertion", "vote"], async (name, args) => (await every(name, args)).find(Boolean) ?? null),
    ...routes(["votes", "exportClaims", "disputes", "ballots", "subjects", "audit"], async (name, args) =>
      merge(await every(name, args), args.at(-1)),
    ),
    revision: async (...args) => (await every("revision", args)).join(),
    ruleVersion: async () => Math.max(...(await every("ruleVersion", []))),
    changeRules: async (...args) => (await every("changeRules", args))[0],
    async grades(...args) {
      const byAgent = Map.groupBy((await every("grades", args)).flat(), (grade) => grade.agent);
      const total = (grades, mark) => grades.reduce((sum, grade) => sum + grade[mark], 0);
      return [...byAgent].map(([agent, all]) => ({ agent, right: total(all, "right"), wrong: total(all, "wrong") }));
    },
    async submit(type, claims) {
      if (type === "epoch") return (await every("submit", [type, claims]))[0];
      const groups = Map.groupBy(claims, (claim) => owner(claim.body.subject));
      return (await Promise.all([...groups].map(([service, some]) => call(service, "submit", [type, some]))))[0];
    },
  };
}
