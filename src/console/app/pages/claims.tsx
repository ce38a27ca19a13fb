import type { VNode } from "preact";
import type { Dispute, Resolution } from "../../../claims/lens-types.ts";
import type { Claim, ClaimPage } from "../../../claims/types.ts";
import { formatPercent } from "../format.ts";
import { Form, Pager, TextField } from "../parts/fields.tsx";
import { Bar, Card, Command, Empty, Figure, Heading, JsonValue, Loaded, Table } from "../parts/layout.tsx";
import { useResource } from "../resource.ts";
import { link, navigate, type Params } from "../route.ts";
import { API_ROOT, get } from "../server.ts";
import { QuestionPage } from "./question.tsx";

const REFRESH_MS = 4000;
const PAGE_ROWS = 20;
const SAMPLE_CLAIMS = 200;

type Topic = Pick<Dispute, "subject" | "predicate">;

function QuestionLink({ subject, predicate }: Topic): VNode {
  return (
    <a href={link("claims", { subject, predicate })}>
      <bdi>{subject}</bdi>
    </a>
  );
}

function ConflictCells({ conflict }: { conflict: number }): VNode {
  return (
    <>
      <td class="wide share">
        <Bar share={conflict} />
      </td>
      <td class="number value">{formatPercent(conflict)}</td>
    </>
  );
}

function Disputes({ cursor }: { cursor: string | undefined }): VNode {
  const page = useResource(
    [cursor],
    (abort) => get<ClaimPage<"disputes", Dispute>>("v1/disputes", { limit: PAGE_ROWS, cursor }, abort),
    { everyMs: REFRESH_MS },
  );
  const headings = [
    "Subject",
    "Predicate",
    "Candidates|number wide",
    "Support|number wide",
    "|wide",
    "Conflict|number",
  ];
  return (
    <Card title="Disputes" note="Questions on which support is split, the most even first.">
      <Loaded of={page}>
        {({ disputes, next }) => (
          <>
            {disputes.length === 0 ? (
              <p>No question has two backed candidates.</p>
            ) : (
              <Table headings={headings}>
                {disputes.map(({ subject, predicate, candidateCount, support, conflict }) => (
                  <tr key={JSON.stringify([subject, predicate])}>
                    <th scope="row">
                      <QuestionLink subject={subject} predicate={predicate} />
                    </th>
                    <td>
                      <bdi>{predicate}</bdi>
                    </td>
                    <td class="number wide">{candidateCount}</td>
                    <td class="number wide">
                      <Figure value={support} />
                    </td>
                    <ConflictCells conflict={conflict} />
                  </tr>
                ))}
              </Table>
            )}
            <Pager cursor={cursor} next={next} />
          </>
        )}
      </Loaded>
    </Card>
  );
}

function Answers({ predicate, cursor }: { predicate: string; cursor: string | undefined }): VNode {
  const query = { predicate, limit: PAGE_ROWS, cursor };
  const page = useResource(query, (abort) => get<ClaimPage<"resolutions", Resolution>>("v1/resolutions", query, abort));
  return (
    <Loaded of={page}>
      {({ resolutions, next }) =>
        resolutions.length === 0 && cursor === undefined && next === null ? (
          <Empty title="No claims with this predicate">
            <p>Predicates are compared exactly, so mind capitals and spaces.</p>
          </Empty>
        ) : (
          <Card title="Answers" note="Each subject with this predicate, through the consensus lens.">
            <Table headings={["Subject", "Answer", "Confidence|number wide", "|wide", "Conflict|number"]}>
              {resolutions.map(({ subject, object, confidence, conflict }) => (
                <tr key={subject}>
                  <th scope="row">
                    <QuestionLink subject={subject} predicate={predicate} />
                  </th>
                  <td>
                    <JsonValue value={object} />
                  </td>
                  <td class="number wide">{formatPercent(confidence ?? 0)}</td>
                  <ConflictCells conflict={conflict} />
                </tr>
              ))}
            </Table>
            <Pager cursor={cursor} next={next} />
          </Card>
        )
      }
    </Loaded>
  );
}

function predicatesOf(claims: readonly Claim[]): string[] {
  return [...new Set(claims.flatMap(({ body }) => (body.type === "assertion" ? [body.predicate] : [])))].sort();
}

function PredicateLinks({ predicates, subject }: { predicates: string[]; subject?: string }): VNode {
  return (
    <ul class="chips">
      {predicates.map((predicate) => (
        <li key={predicate}>
          <a href={link("claims", { subject, predicate })}>
            <bdi>{predicate}</bdi>
          </a>
        </li>
      ))}
    </ul>
  );
}

function Subject({ subject, cursor }: { subject: string; cursor: string | undefined }): VNode {
  const query = { subject, limit: 1000, cursor };
  const page = useResource(query, (abort) => get<ClaimPage<"assertions", Claim>>("v1/assertions", query, abort));
  return (
    <Loaded of={page}>
      {({ assertions, next }) =>
        assertions.length === 0 && cursor === undefined && next === null ? (
          <Empty title="No claims about this subject">
            <p>Subjects are compared exactly, so mind capitals and spaces.</p>
          </Empty>
        ) : (
          <Card title="Predicates" note="What has been asserted about this subject.">
            <PredicateLinks predicates={predicatesOf(assertions)} subject={subject} />
            <Pager cursor={cursor} next={next} />
          </Card>
        )
      }
    </Loaded>
  );
}

function Overview({ cursor }: { cursor: string | undefined }): VNode {
  // No route lists predicates, so they are gathered from the start of the export.
  const sample = useResource("claims", (abort) =>
    get<ClaimPage<"claims", Claim>>("v1/claims", { limit: SAMPLE_CLAIMS }, abort),
  );
  const importing = "ebbdb import-votes answers.csv --predicate label \\";
  return (
    <Loaded of={sample}>
      {({ claims, next }) =>
        claims.length === 0 && next === null ? (
          <Empty title="No claims yet">
            <p>Agents sign assertions and votes, and a lens settles what to believe. Import a file of answers:</p>
            <Command lines={[importing, "  --subject item --agent worker --object answer \\", `  --url ${API_ROOT}`]} />
            <p>
              Or <a href={link("api", { operation: "addAssertions" })}>send signed assertions</a>.
            </p>
          </Empty>
        ) : (
          <>
            <Card title="Browse by predicate" note={next !== null && `Those in the first ${claims.length} claims.`}>
              <PredicateLinks predicates={predicatesOf(claims)} />
            </Card>
            <Disputes cursor={cursor} />
          </>
        )
      }
    </Loaded>
  );
}

/** Finds a question by its disputes, subject or predicate, and shows it once both are known. */
export function ClaimsPage({ params }: { params: Params }): VNode {
  const { subject, predicate, cursor } = params;
  if (subject !== undefined && predicate !== undefined) {
    return <QuestionPage subject={subject} predicate={predicate} params={params} />;
  }
  return (
    <>
      <Heading title="What is believed" below="A question is a subject and a predicate. Give either, or both.">
        <Form action="Look up" onSubmit={(values) => navigate("claims", values)}>
          <TextField label="Subject" name="subject" value={subject} />
          <TextField label="Predicate" name="predicate" value={predicate} />
        </Form>
      </Heading>
      {subject !== undefined ? (
        <Subject subject={subject} cursor={cursor} />
      ) : predicate !== undefined ? (
        <Answers predicate={predicate} cursor={cursor} />
      ) : (
        <Overview cursor={cursor} />
      )}
    </>
  );
}
