import type { VNode } from "preact";
import { LENSES } from "../../../claims/lens-names.ts";
import type { Lens, Resolution } from "../../../claims/lens-types.ts";
import type { Pack } from "../../../claims/trust-types.ts";
import type { ClaimPage, StoredAssertion } from "../../../claims/types.ts";
import { formatCount, formatMoment, formatNumber, formatPercent } from "../format.ts";
import { Options, Pager, Select } from "../parts/fields.tsx";
import { Bar, Card, Empty, Figure, Heading, JsonValue, Loaded, Table } from "../parts/layout.tsx";
import { type Resource, useResource } from "../resource.ts";
import { changeParams, link, type Params } from "../route.ts";
import { get, getPages, orNull, type Query } from "../server.ts";

const MAX_CANDIDATES = 50;
const PAGE_ROWS = 20;

const PICKS: Record<Lens, string> = {
  recency: "The newest assertion",
  consensus: "The most support",
  authority: "Support weighted by trust",
  learned: "Reliability inferred from votes",
  skeptic: "How far support is split",
};

type Answers = Record<Lens, Resource<Resolution | null>>;

// Each lens has its own request, since `learned` may have to wait for a fit. None is repeated by itself: every answer
// enters the audit trail.
function useAnswer(lens: Lens, question: Query): Resource<Resolution | null> {
  const query = { ...question, lens, limit: MAX_CANDIDATES };
  return useResource(query, (abort) => orNull(get<Resolution>("v1/resolve", query, abort)));
}

function Verdict({ answer, consensus }: { answer: Resolution; consensus: Resolution }): VNode {
  const { object, hash, confidence, conflict, stale } = answer;
  return (
    <>
      <strong>{hash === null ? "No winner" : <JsonValue value={object} />}</strong>
      <Bar share={confidence ?? conflict} quiet={hash === null} />
      <p>
        {confidence === null ? `${formatPercent(conflict)} conflict` : `${formatPercent(confidence)} confidence`}
        {hash !== null && hash !== consensus.hash && <span class="badge warn">dissents</span>}
        {stale && <span class="badge">earlier fit</span>}
      </p>
    </>
  );
}

function Lenses({ answers, consensus }: { answers: Answers; consensus: Resolution }): VNode {
  return (
    <div class="lenses">
      {LENSES.map((lens) => (
        <section key={lens} class="card tile" aria-label={lens}>
          <h2>{lens}</h2>
          <small>{PICKS[lens]}</small>
          <Loaded of={answers[lens]}>
            {(answer) => (answer ? <Verdict answer={answer} consensus={consensus} /> : <strong>No candidate</strong>)}
          </Loaded>
        </section>
      ))}
    </div>
  );
}

function Candidates({ answers, consensus }: { answers: Answers; consensus: Resolution }): VNode {
  const { candidates, candidateCount } = consensus;
  const lenses = ["consensus", "authority", "learned"] as const;
  const shown = candidateCount > candidates.length ? ` The first ${candidates.length} of ${candidateCount}.` : "";
  return (
    <Card
      title="Candidates"
      note={`Support is the sum of the agents' stances. Each lens shows its confidence.${shown}`}
    >
      <Table headings={["Object", "Agents|number wide", "Support|number", ...lenses.map((lens) => `${lens}|lens`)]}>
        {candidates.map(({ hash, object, agents, support }) => (
          <tr key={hash}>
            <th scope="row" class="object">
              <JsonValue value={object} />
            </th>
            <td class="number wide">{formatNumber(agents)}</td>
            <td class="number value">
              <Figure value={support} />
            </td>
            {lenses.map((lens) => {
              const answer = answers[lens].data;
              const share = answer?.candidates.find((other) => other.hash === hash)?.confidence;
              return (
                <td key={lens} class="lens">
                  <span class="metered">
                    <span>{share === undefined ? "–" : formatPercent(share)}</span>
                    <Bar share={share ?? 0} quiet={answer?.hash !== hash} />
                  </span>
                </td>
              );
            })}
          </tr>
        ))}
      </Table>
    </Card>
  );
}

function Assertions({ page, cursor }: { page: ClaimPage<"assertions", StoredAssertion>; cursor?: string }): VNode {
  return (
    <>
      <Table headings={["Object", "Agent", "Signed|wide", "Confidence|number wide", "Votes|number"]}>
        {page.assertions.map(({ hash, body, voteCount, voteWeight, superseded }) => (
          <tr key={hash}>
            <th scope="row" class="object">
              <JsonValue value={body.object} />
              {superseded && <span class="badge">superseded</span>}
            </th>
            <td>
              <code title={body.agent}>{body.agent.slice(0, 8)}</code> <bdi class="muted">{body.source}</bdi>
            </td>
            <td class="wide muted">{formatMoment(body.time)}</td>
            <td class="number wide">{formatPercent(body.confidence ?? 1)}</td>
            <td class="number">
              {voteCount === 0 ? "–" : `${formatCount(voteCount, "vote")}, net ${formatNumber(voteWeight)}`}
            </td>
          </tr>
        ))}
      </Table>
      <Pager cursor={cursor} next={page.next} />
    </>
  );
}

/** One question: the lenses side by side, the candidates, and the assertions behind them. */
export function QuestionPage(props: { subject: string; predicate: string; params: Params }): VNode {
  const { subject, predicate } = props;
  const { pack, cursor } = props.params;
  const question = { subject, predicate, pack };
  const answers: Answers = {
    recency: useAnswer("recency", question),
    consensus: useAnswer("consensus", question),
    authority: useAnswer("authority", question),
    learned: useAnswer("learned", question),
    skeptic: useAnswer("skeptic", question),
  };
  const listing = { subject, predicate, limit: PAGE_ROWS, cursor };
  const assertions = useResource(listing, (abort) =>
    get<ClaimPage<"assertions", StoredAssertion>>("v1/assertions", listing, abort),
  );
  const packs = useResource("packs", async (abort) => {
    const pages = await getPages<ClaimPage<"packs", Pack>>("v1/packs", abort);
    return pages.flatMap((page) => page.packs.map(({ name }) => name));
  });
  const packNames = [...new Set([...(packs.data ?? []), ...(pack ? [pack] : [])])];
  const crumbs = (
    <>
      <a href={link("claims")}>Claims</a> /{" "}
      <a href={link("claims", { predicate })}>
        <bdi>{predicate}</bdi>
      </a>
    </>
  );

  function refresh(): void {
    for (const resource of [...Object.values(answers), assertions]) resource.reload();
  }

  return (
    <>
      <Heading title={subject} above={crumbs}>
        <div class="fields">
          {packNames.length > 0 && (
            <Select label="Agents" value={pack ?? ""} onChange={(name) => changeParams({ pack: name || undefined })}>
              <option value="">Everyone</option>
              <Options names={packNames} />
            </Select>
          )}
          <button type="button" onClick={refresh}>
            Resolve again
          </button>
        </div>
      </Heading>
      <Loaded of={answers.consensus}>
        {(consensus) =>
          consensus === null ? (
            <Empty title="No candidate">
              <p>
                {pack === undefined
                  ? "No standing assertion has this subject and predicate. Both are compared exactly."
                  : "No agent in this pack has a stance on this question, or there is no such pack."}
              </p>
            </Empty>
          ) : (
            <>
              <Lenses answers={answers} consensus={consensus} />
              <Candidates answers={answers} consensus={consensus} />
            </>
          )
        }
      </Loaded>
      {(cursor !== undefined || assertions.data?.assertions.length !== 0) && (
        <Card title="Assertions" note="As they were signed. Those with equal objects are one candidate.">
          <Loaded of={assertions}>{(page) => <Assertions page={page} cursor={cursor} />}</Loaded>
        </Card>
      )}
    </>
  );
}
