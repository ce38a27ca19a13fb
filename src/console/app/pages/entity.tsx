import type { VNode } from "preact";
import type { Schema } from "../../../database/schema.ts";
import type { EdgePage, EntityInfo } from "../../../entities/types.ts";
import { figureOf, formatBucket, RANGES, rangeFor, readBuckets, timesOf, valuesAt } from "../history.ts";
import { Chart } from "../parts/chart.tsx";
import { Chooser, MomentNotice } from "../parts/chooser.tsx";
import { Segments } from "../parts/fields.tsx";
import { Card, Empty, Facts, Figure, Heading, JsonValue, Loaded, Table } from "../parts/layout.tsx";
import { type Choice, choose, momentOf, titleOf } from "../ranking.ts";
import { useResource } from "../resource.ts";
import { changeParams, link, type Params } from "../route.ts";
import { entityPath, get, orNull } from "../server.ts";
import { Explanation } from "./explanation.tsx";
import { Measures } from "./measures.tsx";

const REFRESH_MS = 4000;
const MAX_EDGES = 20;

function History({ entity, choice, params }: { entity: string; choice: Choice; params: Params }): VNode {
  const { kind, measure, moment } = choice;
  const { signal } = measure;
  const range = RANGES.find(({ name }) => name === params.range) ?? rangeFor(measure);
  const figure = figureOf(measure);
  const history = useResource(
    [kind, entity, signal, range, moment.at],
    async (abort) => {
      const times = timesOf(range, moment.at === undefined ? Date.now() : Date.parse(moment.at));
      return { times, buckets: await readBuckets({ kind, entity, signal }, range.grain, times[0] ?? 0, abort) };
    },
    { everyMs: REFRESH_MS },
  );
  const what = figure === "sum" ? "Weight" : "Number";
  const isQuiet = history.data?.buckets.length === 0;
  const ranges = RANGES.map(({ name }) => name);
  return (
    <Card
      title="History"
      note={isQuiet ? `No ${signal} events in this range.` : `${what} of ${signal} events by ${range.grain}.`}
      actions={
        <Segments
          bare
          label="Range"
          options={ranges}
          value={range.name}
          onChange={(name) => changeParams({ range: name })}
        />
      }
    >
      <div class="chart-room">
        <Loaded of={history}>
          {({ times, buckets }) => (
            <Chart
              label={`History of ${signal}`}
              shape="bars"
              times={times}
              lines={[{ name: signal, values: valuesAt(times, buckets, figure) }]}
              formatTime={(ms) => formatBucket(range, ms)}
            />
          )}
        </Loaded>
      </div>
    </Card>
  );
}

function Edges({ kind, entity }: { kind: string; entity: string }): VNode {
  const page = useResource([kind, entity], (abort) =>
    get<EdgePage>(`${entityPath(kind, entity)}/edges`, { limit: MAX_EDGES }, abort),
  );
  return (
    <Loaded of={page}>
      {({ edges, next }) =>
        edges.length > 0 && (
          <Card title="Edges" note={next !== null && `The first ${MAX_EDGES}.`}>
            <Table headings={["Type", "To", "Weight|number"]}>
              {edges.map(({ type, targetKind, target, weight }) => (
                <tr key={`${type} ${targetKind} ${target}`}>
                  <td>{type}</td>
                  <td>
                    <span class="muted">{targetKind} </span>
                    <a href={link("entity", { kind: targetKind, id: target })}>
                      <bdi>{target}</bdi>
                    </a>
                  </td>
                  <td class="number">
                    <Figure value={weight} />
                  </td>
                </tr>
              ))}
            </Table>
          </Card>
        )
      }
    </Loaded>
  );
}

function Metadata({ info }: { info: EntityInfo }): VNode {
  const entries = Object.entries(info.metadata);
  return (
    <Card title="Metadata">
      {entries.length > 0 ? (
        <Facts facts={entries.map(([name, value]) => [name, <JsonValue key={name} value={value} />])} />
      ) : (
        <p class="muted">
          None yet. <a href={link("api", { operation: "putEntity" })}>Store some</a> to filter by it; a{" "}
          <code>title</code> shows in the top list.
        </p>
      )}
    </Card>
  );
}

/** One entity: its history, why it has its score, its metadata and every measure. */
export function EntityPage({ schema, params }: { schema: Schema; params: Params }): VNode {
  const entity = params.id ?? "";
  const choice = choose(schema, params);
  const { kind } = choice;
  // The server evaluates all of a kind's signals at one time, which cannot be before the newest event of any.
  const signals = schema.signals.filter(({ kinds }) => kinds.includes(kind));
  const { at } = momentOf(signals, params.at);
  // A browser would fold these into the path, and no entity can have them.
  const isImpossible = /^\.{0,2}$/.test(entity);
  const found = useResource(
    [kind, entity],
    async (abort) => (isImpossible ? null : orNull(get<EntityInfo>(entityPath(kind, entity), { at }, abort))),
    { everyMs: REFRESH_MS, version: at },
  );
  const { id: _id, range: _range, ...ranking } = params;
  const crumbs = (
    <>
      <a href={link("top", ranking)}>Top</a> / {kind}
    </>
  );
  return (
    <>
      <Heading title={entity || "Entity"} above={crumbs} below={<bdi>{titleOf(found.data?.metadata)}</bdi>}>
        {found.data && (
          <div class="fields">
            <Chooser schema={schema} choice={choice} />
          </div>
        )}
      </Heading>
      <Loaded of={found}>
        {(info) =>
          info === null ? (
            <Empty title={`No such ${kind}`}>
              <p>It has no events, metadata or edges. IDs are compared exactly, so mind capitals and spaces.</p>
            </Empty>
          ) : (
            <>
              <MomentNotice moment={choice.moment} />
              <History entity={entity} choice={choice} params={params} />
              <div class="split">
                <Explanation entity={entity} choice={choice} />
                <Metadata info={info} />
              </div>
              <Edges kind={kind} entity={entity} />
              <Measures signals={schema.signals} info={info} />
            </>
          )
        }
      </Loaded>
    </>
  );
}
