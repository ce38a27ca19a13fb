import { DAY_MS } from "../../base/time.ts";
import type { Json } from "../../claims/checks.ts";
import { createSigner, deriveSecretKey, type Signer } from "../../claims/signing.ts";
import type { AssertionBody, Claim } from "../../claims/types.ts";
import type { Database } from "../../database/database.ts";
import { numbered, POSTS } from "./catalog.ts";
import { SeededRandom } from "./random.ts";

const AGENTS = 12;
/** The first agents are careful and the rest are not, which is what sets the lenses apart. */
const CAREFUL_AGENTS = 4;
const LEVELS = ["beginner", "intermediate", "advanced"];
const TOPICS = [...new Set(POSTS.map(({ topic }) => topic))];

interface Agent {
  name: string;
  signer: Signer;
  accuracy: number;
}

interface Question {
  subject: string;
  predicate: string;
  truth: Json;
  /** The wrong answers. The first is the most common. */
  mistakes: Json[];
}

function questionOf(subject: string, predicate: string, answers: readonly Json[], right: number): Question {
  const [truth = null, ...mistakes] = [...answers.slice(right), ...answers.slice(0, right)];
  return { subject, predicate, truth, mistakes };
}

const QUESTIONS = POSTS.flatMap(({ id, topic }, index) => [
  questionOf(id, "topic", TOPICS, TOPICS.indexOf(topic)),
  ...(index % 2 === 0 ? [questionOf(id, "level", LEVELS, index % LEVELS.length)] : []),
]);

/** Generated agents that label the posts, disagree, and vote on each other's labels. */
export class Crowd {
  readonly #random = new SeededRandom(11);
  readonly #agents: Agent[];
  readonly #assertions: { question: Question; hash: string; object: Json }[] = [];

  private constructor(agents: Agent[]) {
    this.#agents = agents;
  }

  /** Makes the agents' keys. */
  static async create(): Promise<Crowd> {
    const agents = Array.from({ length: AGENTS }, async (_, index) => {
      const name = numbered("agent", index);
      const signer = await createSigner(await deriveSecretKey("demo", name));
      return { name, signer, accuracy: index < CAREFUL_AGENTS ? 0.95 : 0.45 };
    });
    return new Crowd(await Promise.all(agents));
  }

  /** Stores the last week's assertions and votes, some gold answers to earn trust on, and a pack. */
  async storeClaims(db: Database, nowMs: number): Promise<void> {
    const random = this.#random;
    const planned = QUESTIONS.flatMap((question) =>
      this.#agents
        .filter(() => random.chance(0.7))
        .map((agent) => ({ question, agent, object: this.#answer(agent, question) })),
    );
    const claims: Claim<AssertionBody>[] = await Promise.all(
      planned.map(({ question: { subject, predicate }, agent, object }) => {
        const time = Math.floor(nowMs - random.between(0, 7) * DAY_MS);
        const confidence = Math.round(random.between(6, 10)) / 10;
        return agent.signer.assertion({ subject, predicate, object, confidence, source: agent.name, time });
      }),
    );
    const { hashes } = await db.claims.assert(claims);
    this.#assertions.push(...planned.map((plan, index) => ({ ...plan, hash: hashes[index] ?? "" })));
    await Promise.all(QUESTIONS.map(() => this.voteOnce(db)));

    const golden = QUESTIONS.filter((_, index) => index % 4 === 0);
    await db.claims.setGold(golden.map(({ subject, predicate, truth }) => ({ subject, predicate, object: truth })));
    const careful = this.#agents.slice(0, CAREFUL_AGENTS).map(({ signer }) => signer.agent);
    await db.claims.setPack("careful", careful);
  }

  /** Has one agent vote on one assertion. */
  async voteOnce(db: Database): Promise<void> {
    const agent = this.#random.pick(this.#agents);
    const { question, hash, object } = this.#random.pick(this.#assertions);
    const weight = this.#answer(agent, question) === object ? 1 : -0.5;
    await db.claims.vote(await agent.signer.vote({ subject: question.subject, assertion: hash, weight }));
  }

  #answer({ accuracy }: Agent, { truth, mistakes }: Question): Json {
    if (this.#random.chance(accuracy)) return truth;
    return this.#random.pick(this.#random.chance(0.6) ? mistakes.slice(0, 1) : mistakes);
  }
}
