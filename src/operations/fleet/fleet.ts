import { History } from '../../control/history/history.js';
import { DEFAULT_KEY_PREFIX, Keys } from '../../control/keys.js';
import { Refusal } from '../../control/redis/errors.js';
import type { Call, RedisLink } from '../../control/redis/link.js';
import type { RedisOption } from '../../control/redis/option.js';
import type { ThrottleValue } from '../../control/throttles/value.js';
import { dateToggle, type Toggle, ToggleStore } from './toggle-store.js';
import { DisabledKeyStore, type KeyToggle } from './disabled-key-store.js';
import {
  type DisableKeysOptions,
  type KeyOptions,
  type KeysDisabled,
  type KeysEnabled,
  KeySwitch,
} from './key-switch.js';
import { type Instance, listInstances, toggleKeysOf } from './instances.js';
import type { NodeRecord, NodeStore } from '../roster/node-record.js';
import { type AbsentReader, Roster } from '../roster/roster.js';
import { type FleetOutbox, summariseOutboxes } from './outboxes.js';
import { type Ramp, type Throttle, ThrottleStore } from './throttle-store.js';
import type { Actor, Change, Disobeying } from './operation.js';
import { type FleetReader, summariseReaders, unique } from './readers.js';
import {
  type Disabled,
  type DisableOptions,
  type DisablePlan,
  type Enabled,
  type EnableOptions,
  Switch,
} from './switch.js';
import {
  type LiftOptions,
  type ThrottleOptions,
  type Throttled,
  Throttling,
  type Unthrottled,
} from './throttling.js';
import {
  type SetToggles,
  type Stop,
  stopOfToggles,
  type WaitOptions,
  type WaitResult,
  waitUntilStopped,
} from './wait-until-stopped.js';

export { describeToggle, type FleetReader, type ReaderInstance } from './readers.js';
export type { Change, Disabled, Disobeying, Enabled, Instance, Toggle, WaitResult };

const DEADLINE_MS = 5000;
/** For calls that an act can do without, such as writing the history. */
const OPTIONAL_DEADLINE_MS = 1500;

/** One reading of everything in Redis. */
export interface FleetState {
  readers: FleetReader[];
  absent: AbsentReader[];
  /** These three are as Redis has them, whether or not an instance follows them. */
  toggles: Toggle[];
  throttles: Throttle[];
  ramps: Ramp[];
  /** The readers that have any, whether or not an instance follows them. */
  disabledKeys: { reader: string; keys: KeyToggle[] }[];
  outboxes: FleetOutbox[];
  /** Redis has just come back, and running instances may not have reported yet. */
  filling: boolean;
}

/** Every service on one Redis, as an operator sees it. Methods reject with REDIS_UNAVAILABLE while it is away. */
export class Fleet implements NodeStore {
  readonly roster: Roster;
  readonly history: History;
  private readonly call: Call = (send) => this.link.call(DEADLINE_MS, send);
  private readonly optionalCall: Call = (send) => this.link.call(OPTIONAL_DEADLINE_MS, send);
  private readonly keys: Keys;
  private readonly store: ToggleStore;

  private constructor(
    private readonly redis: RedisOption,
    private readonly link: RedisLink,
    private readonly keyPrefix: string,
  ) {
    const keys = (this.keys = new Keys(keyPrefix));
    this.roster = new Roster(this.optionalCall, keyPrefix);
    this.store = new ToggleStore(this.call, keys);
    this.history = new History(this.call, keys);
  }

  /** Resolves after the first attempt to connect, even a failed one: it keeps trying until `close`. */
  static async connect(options: { redis: RedisOption; keyPrefix?: string; waitMs?: number }): Promise<Fleet> {
    const { redis, keyPrefix = DEFAULT_KEY_PREFIX, waitMs } = options;
    return new Fleet(redis, await openLink(redis, waitMs), keyPrefix);
  }

  async instances(): Promise<Instance[]> {
    const { instances, unread } = await listInstances(this.call, this.keys);
    if (unread[0]) throw unread[0].error;
    return instances;
  }

  /** Sorted by id. */
  async readers(): Promise<FleetReader[]> {
    return (await this.read()).readers;
  }

  async read(): Promise<FleetState> {
    const { instances, unread, filling } = await listInstances(this.call, this.keys);
    if (unread[0]) throw unread[0].error;
    // A Redis user may be refused these two, and still see the instances.
    const [absent, acts] = await Promise.all([
      new Roster(this.call, this.keyPrefix).absentReaders(instances).catch(unlessRefused),
      this.history.list().catch(unlessRefused),
    ]);
    const names = unique([
      ...instances.flatMap(({ service, readers }) => [service, ...readers.map(({ id }) => id)]),
      ...absent.flatMap(({ id, service }) => [id, service]),
      ...acts.flatMap(({ action, name }) => (action === 'throttle' ? name : [])),
    ]);
    const store = new ThrottleStore(this.call, this.keys);
    const ids = unique([...names, ...acts.flatMap(({ action, name }) => (action === 'disable' ? name : []))]);
    const [disabling, throttles, ramps, lists] = await Promise.all([
      this.store.disabling([...toggleKeysOf(instances), ...absent.flatMap(({ toggle }) => toggle.keys)]),
      Promise.all(names.map((name) => store.read(name, acts))),
      Promise.all(names.map((name) => store.ramp(name))),
      Promise.all(
        ids
          .filter((id) => id.includes('/'))
          .map(async (reader) => ({ reader, keys: await this.disabledKeys(reader) })),
      ),
    ]);
    const disabledKeys = lists.filter(({ keys }) => keys.length > 0);
    const toggles = disabling.map((toggle) => dateToggle(toggle, acts));
    return {
      ...{ absent, toggles, disabledKeys, filling },
      readers: summariseReaders(instances, toggles, disabledKeys),
      throttles: throttles.filter((throttle) => throttle !== undefined),
      ramps: ramps.filter((ramp) => ramp !== undefined),
      outboxes: summariseOutboxes(instances),
    };
  }

  /** What `disable` has set and is still in force, whether or not an instance follows it. */
  toggles(): Promise<Toggle[]> {
    return this.store.disabling([]);
  }

  /** `name` is a reader's id or a service's name. `forMs` makes the keys expire. */
  disable(name: string, options: DisableOptions = {}): Promise<Disabled> {
    return this.newSwitch(name).disable(options);
  }

  planDisable(name: string): Promise<DisablePlan> {
    return this.newSwitch(name).plan();
  }

  enable(name: string, options: EnableOptions = {}): Promise<Enabled> {
    return this.newSwitch(name).enable(options);
  }

  /** These three are about the keys of a reader's `@Fair`. */
  disabledKeys(reader: string): Promise<KeyToggle[]> {
    return new DisabledKeyStore(this.call, this.keys).read(reader);
  }

  disableKeys(reader: string, keys: string[], options: DisableKeysOptions = {}): Promise<KeysDisabled> {
    return this.newKeySwitch(reader).disable(keys, options);
  }

  enableKeys(reader: string, keys: string[], options: KeyOptions = {}): Promise<KeysEnabled> {
    return this.newKeySwitch(reader).enable(keys, options);
  }

  throttle(name: string, value: ThrottleValue, options: ThrottleOptions = {}): Promise<Throttled> {
    return this.newThrottling(name).set(value, options);
  }

  unthrottle(name: string, options: LiftOptions = {}): Promise<Unthrottled> {
    return this.newThrottling(name).lift(options);
  }

  endRamp(name: string, actor: Actor = {}): Promise<Unthrottled> {
    return this.newThrottling(name).endRamp(actor);
  }

  async loadNodes(): Promise<NodeRecord[]> {
    return this.roster.nodes((await listInstances(this.optionalCall, this.keys)).instances);
  }

  saveNodes(records: NodeRecord[]): Promise<void> {
    return this.roster.saveNodes(records);
  }

  /** `disabled` is the result of `disable`. Never rejects. */
  waitUntilStopped(disabled: SetToggles, options: WaitOptions): Promise<WaitResult> {
    return this.waitFor(
      stopOfToggles(disabled, (key) => this.store.isSet(key)),
      options,
    );
  }

  async waitUntilKeysStopped({ name, keys }: KeysDisabled, options: WaitOptions): Promise<WaitResult> {
    return this.waitFor(await this.newKeySwitch(name).stopOf(keys), options);
  }

  close(): Promise<void> {
    this.link.close();
    return Promise.resolve();
  }

  private async waitFor(stop: Stop, options: WaitOptions): Promise<WaitResult> {
    // Some proxies close the connection on INFO, which would fail the other calls, so INFO has its own.
    const spare = await openLink(this.redis);
    const sources = {
      list: () => listInstances(this.call, this.keys),
      info: () => spare.info(OPTIONAL_DEADLINE_MS),
      connection: () => this.link.connections,
    };
    return waitUntilStopped(stop, sources, options).finally(() => spare.close());
  }

  private newKeySwitch(name: string): KeySwitch {
    return new KeySwitch(name, this.keys, this.call, this.optionalCall, this.roster);
  }

  private newSwitch(name: string): Switch {
    return new Switch(name, this.keys, this.call, this.optionalCall, this.roster);
  }

  private newThrottling(name: string): Throttling {
    return new Throttling(name, this.keys, this.call, this.optionalCall, this.roster);
  }
}

async function openLink(redis: RedisOption, waitMs = DEADLINE_MS): Promise<RedisLink> {
  const { RedisLink } = await import('../../control/redis/link.js');
  const link = new RedisLink(redis);
  await link.firstAttempt(waitMs);
  return link;
}

function unlessRefused(error: unknown): never[] {
  if (error instanceof Refusal) return [];
  throw error;
}
