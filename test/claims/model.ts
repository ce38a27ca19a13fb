// The meaning of claims, worked out from a plain list of them with nothing kept between questions.
// Each is { hash, body }. Weights must be exact in binary, so that plain sums tie where they should.

import { agentNamed, hashOf, START_MS } from "./harness.ts";

const timeOf = ({ body }) => new Date(body.time).getTime();
const text = (left, right) => (left < right ? -1 : Number(left > right));
const latest = (claims) => claims.toSorted((a, b) => timeOf(a) - timeOf(b) || text(a.hash, b.hash)).at(-1);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const ofType = (claims, type) => claims.filter(({ body }) => body.type === type);
const votesOn = (claims, assertions) =>
  ofType(claims, "vote").filter((vote) =>
    assertions.some(({ hash, body }) => vote.body.assertion === hash && vote.body.subject === body.subject),
  );

export function isSuperseded(claims, { hash, body }) {
  const replaces = (other) => other.supersedes === hash && other.agent === body.agent && other.subject === body.subject;
  return (
    ofType(claims, "assertion").some((other) => replaces(other.body)) ||
    (body.epoch !== undefined && ofType(claims, "epoch").some((epoch) => epoch.body.supersedes === body.epoch))
  );
}

export function tally(claims, assertion) {
  const counted = [...Map.groupBy(votesOn(claims, [assertion]), (vote) => vote.body.agent).values()].map(latest);
  return { voteCount: counted.length, voteWeight: sum(counted.map((vote) => vote.body.weight)), counted };
}

function candidatesOf(claims, { subject, predicate, includeSuperseded, members }) {
  const assertions = ofType(claims, "assertion")
    .filter(({ body }) => body.subject === subject && body.predicate === predicate)
    .filter((assertion) => includeSuperseded || !isSuperseded(claims, assertion));
  const inView = ({ body }) => members?.includes(body.agent) ?? true;
  return [...Map.groupBy(assertions, ({ body }) => JSON.stringify(body.object)).values()]
    .map((same) => {
      const own = same.filter(inView);
      const byAgent = Map.groupBy([...own, ...votesOn(claims, same).filter(inView)], ({ body }) => body.agent);
      const stances = [...byAgent].map(([agent, all]) => {
        const claim = latest(ofType(all, "vote")) ?? latest(all);
        return { agent, value: claim.body.weight ?? claim.body.confidence ?? 1, timeMs: timeOf(claim) };
      });
      return { object: same[0].body.object, hash: same.map(({ hash }) => hash).sort()[0], stances, own };
    })
    .filter(({ stances }) => stances.length > 0);
}

export function record(claims, gold, agent) {
  const marks = gold.map(({ object, ...topic }) => {
    const stances = candidatesOf(claims, topic).map((candidate) => ({
      isGold: JSON.stringify(candidate.object) === JSON.stringify(object),
      value: candidate.stances.find((stance) => stance.agent === agent)?.value ?? 0,
    }));
    const onGold = stances.find(({ isGold }) => isGold)?.value ?? 0;
    const onOthers = Math.max(0, ...stances.filter(({ isGold }) => !isGold).map(({ value }) => value));
    return onGold > onOthers ? "right" : onGold < 0 || onOthers > 0 ? "wrong" : "silent";
  });
  const [right, wrong] = ["right", "wrong"].map((mark) => marks.filter((one) => one === mark).length);
  return { right, wrong, trust: (right + 1) / (right + wrong + 2) };
}

/** `scale(stance)` is what a lens multiplies each stance by. */
export function standings(claims, query, scale = () => 1) {
  const all = candidatesOf(claims, query).map((candidate) => ({
    ...candidate,
    support: sum(candidate.stances.map((stance) => stance.value * scale(stance))),
  }));
  const positive = all.map(({ support }) => support).filter((support) => support > 1e-13);
  const entropy = -sum(positive.map((support) => (support / sum(positive)) * Math.log(support / sum(positive))));
  const newest = ({ own }) => own.toSorted((a, b) => timeOf(b) - timeOf(a) || text(a.hash, b.hash))[0];
  const ordered =
    query.lens === "recency"
      ? all.filter(newest).sort((a, b) => timeOf(newest(b)) - timeOf(newest(a)) || text(newest(a).hash, newest(b).hash))
      : all.sort((a, b) => b.support - a.support || text(a.hash, b.hash));
  return {
    conflict: positive.length < 2 ? 0 : entropy / Math.log(positive.length),
    candidates: ordered.map(({ object, hash, support, stances }) => ({
      object,
      hash,
      support,
      confidence: support > 1e-13 ? support / sum(positive) : 0,
      agents: stances.length,
    })),
  };
}

export const SUBJECTS = ["a", "a\0b", "a:é", "__proto__"];
export const PREDICATES = ["p", "b\0p"];
export const OBJECTS = [1, "1", null, { a: [true] }];
export const TOPICS = SUBJECTS.flatMap((subject) => PREDICATES.map((predicate) => ({ subject, predicate })));

/** Claims that collide in every way: shared objects and times, changed votes, wrong subjects, others' supersessions. */
export async function tangle(random, count, agentCount = 6) {
  const agents = await Promise.all(Array.from({ length: agentCount }, (_, index) => agentNamed(index)));
  const subjects = SUBJECTS.slice(0, 1 + random.below(SUBJECTS.length));
  const claims = new Map();
  const maybe = (chance, type) => (random.chance(chance) ? random.pick(ofType([...claims.values()], type)) : undefined);
  const subjectNear = (target) => (target && random.chance(0.9) ? target.body.subject : random.pick(subjects));
  while (claims.size < count) {
    const ms = START_MS - 1000 * random.below(6);
    const time = random.chance(0.5) ? ms : new Date(ms).toISOString();
    const voted = maybe(0.7, "assertion");
    let claim = null;
    if (voted) {
      const weight = random.pick([-1, -0.5, 0, 0.25, 1, 1]);
      claim = await random.pick(agents).vote({ subject: subjectNear(voted), assertion: voted.hash, weight, time });
    } else if (random.chance(0.12)) {
      claim = await agents[0].epoch({ name: `e${claims.size}`, time, supersedes: maybe(0.5, "epoch")?.hash });
    } else {
      const old = maybe(0.35, "assertion");
      const author =
        old && random.chance(0.8) ? agents.find(({ agent }) => agent === old.body.agent) : random.pick(agents);
      claim = await author.assertion({
        subject: subjectNear(old),
        predicate: random.chance(0.8) ? PREDICATES[0] : PREDICATES[1],
        object: random.pick(OBJECTS),
        confidence: random.pick([undefined, 0, 0.5, 1]),
        epoch: maybe(0.3, "epoch")?.hash,
        supersedes: old?.hash,
        time,
      });
    }
    const hash = hashOf(claim);
    claims.set(hash, { ...claim, hash });
  }
  return { agents: agents.map(({ agent }) => agent), claims: [...claims.values()] };
}

export const shuffled = (random, items) =>
  items
    .map((item) => [random.next(), item])
    .sort(([left], [right]) => left - right)
    .map(([, item]) => item);

export const unhashed = (claims) => claims.map(({ body, signature }) => ({ body, signature }));
