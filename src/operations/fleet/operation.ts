import { nearest } from '../../check-options.js';
import { invalidOption, messageOf } from '../../errors.js';
import type { ReaderStatus } from '../../reader-status.js';
import { History, type NewAct } from '../../control/history/history.js';
import type { Keys } from '../../control/keys.js';
import type { Call } from '../../control/redis/link.js';
import type { ReaderRecord } from '../../control/fleet/roster.js';
import type { Roster } from '../roster/roster.js';
import { type Instance, listInstances } from './instances.js';

const MAX_NAME_LENGTH = 256;
const MAX_FOR_MS = 365 * 24 * 3_600_000;

export interface Actor {
  by?: string;
  reason?: string;
}

export interface Change {
  /** The reader's id or the service's name. */
  name: string;
  /** Whether any live instance has that reader, or belongs to that service. */
  known: boolean;
  /** If none does: the name that may have been meant. */
  nearest?: string;
  /** Other readers that follow the same key. */
  sharedWith: string[];
  /** Whether every instance's report could be read. If not, the above may be wrong. */
  complete: boolean;
  /** What couldn't be done besides changing the keys, a sentence or two each. */
  warnings: string[];
}

/** An instance that will not follow a throttle or a ramp. */
export interface Disobeying {
  id: string;
  /** A phrase that follows the id, as in "runs a release that is too old". */
  why: string;
}

export interface Survey {
  reach: Omit<Change, 'sharedWith' | 'warnings'>;
  instances: Instance[];
  /** Each reader of each instance, then the remembered readers that have no instance. */
  all: (Pick<ReaderRecord, 'id' | 'service' | 'toggle'> & Pick<ReaderStatus, 'pools'>)[];
  /** Those of `all` that the name stands for. */
  readers: Survey['all'];
}

/** One act on a reader or a service. It changes its keys whatever else fails, and rejects only if it can't. */
export abstract class Operation {
  private readonly warned = new Map<string, string>();

  /** `optionalCall` has a short deadline, and is for calls whose failure is only a warning. */
  constructor(
    protected readonly name: string,
    protected readonly keys: Keys,
    protected readonly call: Call,
    protected readonly optionalCall: Call,
    private readonly roster: Roster,
  ) {}

  protected get warnings(): string[] {
    return [...this.warned.values()];
  }

  /** Finds the readers that the name stands for. `unseen` ends the warning that is given if a report is unreadable. */
  protected async survey(unseen: string): Promise<Survey> {
    const { name } = this;
    if (name.trim() === '' || name.length > MAX_NAME_LENGTH) {
      throw invalidOption(
        `Name a reader (topic/channel) or a service, in 1 to ${MAX_NAME_LENGTH} characters.`,
      );
    }
    const warn = this.warn(`Not every instance could be seen, so the name is unchecked, and ${unseen}.`);
    const [list, remembered] = await Promise.all([
      listInstances(this.optionalCall, this.keys).catch(warn),
      this.roster.readers().catch(() => []),
    ]);
    if (list?.unread[0]) warn(list.unread[0].error);
    const instances = list?.instances ?? [];
    const names = instances.flatMap(({ silent, service, readers }) =>
      silent ? [] : [service, ...readers.map(({ id }) => id)],
    );
    const known = names.includes(name);
    const meant = known
      ? undefined
      : (nearest(name, names) ?? names.find((id) => id.split('/').includes(name)));
    const reporting = instances.flatMap(({ service, readers }) =>
      readers.map((reader) => ({ ...reader, service })),
    );
    const ids = new Set(reporting.map(({ id }) => id));
    const all = [...reporting, ...remembered.filter(({ id }) => !ids.has(id))];
    return {
      reach: { name, known, nearest: meant, complete: list?.unread.length === 0 },
      instances,
      all,
      readers: all.filter(({ id, service }) => id === name || service === name),
    };
  }

  protected record(act: NewAct): Promise<void> {
    return new History(this.optionalCall, this.keys)
      .record(act)
      .catch(this.warn('The history will not show who did this.'));
  }

  protected warn(consequence: string): (error: unknown) => undefined {
    return (error) => void this.warned.set(consequence, `${consequence} ${messageOf(error)}`);
  }
}

export function checkTimeFor(verb: string, forMs: number | undefined): void {
  if (forMs === undefined || (forMs >= 1 && forMs <= MAX_FOR_MS)) return;
  throw invalidOption(`The time to ${verb} for is out of range. Write 1ms to 8760h, or leave it out.`);
}

/** The live instances of these readers or services that will not follow a throttle or a ramp. */
export function disobeying(instances: Instance[], names: string[]): Disobeying[] {
  return instances.flatMap(({ id, service, silent, readers }) => {
    const named = silent
      ? []
      : readers.filter((reader) => names.includes(reader.id) || names.includes(service));
    if (named.some(({ throttle }) => !throttle))
      return { id, why: 'runs a release of queuereader that is too old to obey' };
    if (named.some(({ throttle }) => !throttle?.readable))
      return { id, why: 'is refused its reads of throttles by Redis, as "status" explains' };
    return [];
  });
}
