// What one reader makes of the messages that it is shown.
import { isUtf8 } from 'node:buffer';
import { messageOf } from '../../errors.js';
import { kindOf } from '../../operations/dead-letters/cause.js';
import { bodyChecker, type CheckedBody } from './body-checker.js';
import type { ReaderDefinition, Route } from '../../reader/core/definition.js';
import { schemaOf } from '../asyncapi/document.js';
import { FieldTally, type MissingField, type RenamedField } from './fields.js';
import { redact } from './redact.js';

export interface FailureGroup {
  step: string;
  /** With its ids and numbers masked. */
  reason: string;
  count: number;
  /** The reader would discard these without a dead letter. */
  dropped: boolean;
  /** Where the first was found: a line of a file, or a message's id. */
  first: string;
  /** That message and its own reason, if bodies were asked for. */
  example?: { reason: string; encoding: 'utf8' | 'base64'; body: string };
}

export interface ReaderResult {
  reader: string;
  checked: number;
  failed: number;
  /** The commonest first. */
  failures: FailureGroup[];
  /** `route` is the values of the `@On` method, in a reader that has several. */
  missingFields: (MissingField & { route?: string })[];
  renamedFields: (RenamedField & { route?: string })[];
  /** What the check could not cover, a sentence each. */
  notes: string[];
}

const MAX_GROUPS = 100;
const MAX_REASON_LENGTH = 1000;
const MAX_EXAMPLE_BYTES = 4096;
const OTHER_REASONS = '(all other reasons)';

export class ReaderCheck {
  checked = 0;
  private readonly checkBody: (body: Buffer) => Promise<CheckedBody>;
  private readonly groups = new Map<string, FailureGroup>();
  private readonly routes: { name?: string; reached: boolean; fields?: FieldTally; note?: string }[];

  constructor(
    readonly definition: ReaderDefinition,
    private readonly options: { traceField?: string; showBodies?: boolean },
  ) {
    this.checkBody = bodyChecker(definition, options.traceField);
    this.routes = definition.routes.map((route) => {
      const name = definition.routeBy === undefined ? undefined : route.values.join(', ') || '(the rest)';
      return { name, reached: false, ...tallyOf(route) };
    });
  }

  /** `place` is asked only of a message that fails. */
  async add(body: Buffer, place: () => string): Promise<void> {
    this.checked += 1;
    const checked = await this.checkBody(body);
    const route = checked.route === undefined ? undefined : this.routes[checked.route]!;
    if (route) route.reached = true;
    route?.fields?.add(checked.decoded);
    if (checked.failure) this.groupOf(checked, body, place).count += 1;
  }

  get result(): ReaderResult {
    const { checked, routes } = this;
    const failures = [...this.groups.values()].sort((a, b) => b.count - a.count);
    const notes = routes.flatMap(({ name, reached, note }) => {
      if (!reached) return name !== undefined && checked > 0 ? `No message was for @On ${name}.` : [];
      return note === undefined ? [] : `${name === undefined ? 'It' : `@On ${name}`} ${note}`;
    });
    return {
      reader: this.definition.id,
      checked,
      failed: failures.reduce((sum, { count }) => sum + count, 0),
      failures,
      missingFields: routes.flatMap(({ name, reached, fields }) =>
        reached && fields ? fields.missing().map((missing) => ({ ...missing, route: name })) : [],
      ),
      renamedFields: routes.flatMap(({ name, fields }) =>
        (fields?.renamed() ?? []).map((renamed) => ({ ...renamed, route: name })),
      ),
      notes,
    };
  }

  private groupOf(checked: CheckedBody, body: Buffer, place: () => string): FailureGroup {
    const { step, dropped, reason: own } = checked.failure!;
    const kind = kindOf({ reason: redact(checked, body).slice(0, MAX_REASON_LENGTH) });
    const reason = this.groups.has(kind) || this.groups.size < MAX_GROUPS ? kind : OTHER_REASONS;
    let group = this.groups.get(reason);
    if (group) return group;
    this.groups.set(reason, (group = { step, reason, count: 0, dropped, first: place() }));
    if (this.options.showBodies) {
      const encoding = isUtf8(body) ? 'utf8' : 'base64';
      const text =
        body.toString(encoding, 0, MAX_EXAMPLE_BYTES) + (body.length > MAX_EXAMPLE_BYTES ? '…' : '');
      group.example = { reason: own.slice(0, MAX_REASON_LENGTH), encoding, body: text };
    }
    return group;
  }
}

function tallyOf(route: Route): { fields?: FieldTally; note?: string } {
  const schema = schemaOf(route);
  if (!schema) return { note: 'has no schema, so its messages were only decoded.' };
  try {
    return { fields: new FieldTally(schema) };
  } catch (error) {
    return { note: `was not checked for missing fields: ${messageOf(error)}.` };
  }
}
