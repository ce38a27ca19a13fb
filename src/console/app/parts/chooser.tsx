import type { VNode } from "preact";
import type { Schema } from "../../../database/schema.ts";
import { formatMoment } from "../format.ts";
import { type Choice, MEASURE_TYPES, type Measure, type Moment, nearestMeasure, spansOf } from "../ranking.ts";
import { changeParams } from "../route.ts";
import { Form, Options, ParamButton, Segments, Select, TextField } from "./fields.tsx";
import { Notice } from "./layout.tsx";

/** No name of a signal holds a colon. */
const PROFILE = "profile:";

/** The fields that choose a measure or a profile for a kind. */
export function Chooser({ schema, choice }: { schema: Schema; choice: Choice }): VNode {
  const { kind, profile, measure, query } = choice;
  const signals = schema.signals.filter(({ name, kinds }) => kinds.includes(kind) || name === measure.signal);
  const profiles = schema.profiles.filter((other) => other.kind === kind);
  const signal = signals.find(({ name }) => name === measure.signal);
  const readsEdges = profile?.terms.some(({ edge }) => edge !== undefined) || profile?.exclude?.length;

  function changeMeasure(changes: Partial<Measure>): void {
    changeParams({ kind, by: nearestMeasure(schema, { ...measure, ...changes }), profile: undefined, user: undefined });
  }

  function changeSource(value: string): void {
    if (value.startsWith(PROFILE)) changeParams({ kind, by: undefined, profile: value.slice(PROFILE.length) });
    else changeMeasure({ signal: value });
  }

  return (
    <>
      <Select label="Rank by" value={profile ? PROFILE + profile.name : measure.signal} onChange={changeSource}>
        <optgroup label="Signals">
          <Options names={signals.map(({ name }) => name)} />
        </optgroup>
        {profiles.length > 0 && (
          <optgroup label="Profiles">
            <Options names={profiles.map(({ name }) => name)} prefix={PROFILE} />
          </optgroup>
        )}
      </Select>
      {profile === undefined && (
        <>
          <Segments
            label="Measure"
            options={MEASURE_TYPES}
            value={measure.type}
            onChange={(type) => changeMeasure({ type })}
          />
          <Segments
            label={measure.type === "score" ? "Half-life" : "Window"}
            options={spansOf(signal, measure.type)}
            value={measure.span}
            onChange={(span) => changeMeasure({ span })}
          />
        </>
      )}
      {Boolean(readsEdges) && (
        <Form action="Apply" onSubmit={changeParams}>
          <TextField label="For user" name="user" value={query.user} placeholder="Nobody" />
        </Form>
      )}
    </>
  );
}

/** Says so when a page does not show the present, or shows it although the data is old. */
export function MomentNotice({ moment: { at, newest, isOld } }: { moment: Moment }): VNode | null {
  if (newest === undefined || (at === undefined && !isOld)) return null;
  return at === undefined ? (
    <Notice>
      <span>Shown as of now. The newest event is from {formatMoment(newest)}, and scores have faded since.</span>
      <ParamButton changes={{ at: "newest" }}>Show as of then</ParamButton>
    </Notice>
  ) : (
    <Notice>
      <span>
        Shown as of the newest event, <strong>{formatMoment(newest)}</strong>.
      </span>
      <ParamButton changes={{ at: "now" }}>Show as of now</ParamButton>
    </Notice>
  );
}
