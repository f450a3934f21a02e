import { History } from '../../control/history/history.js';
import { DEFAULT_KEY_PREFIX, Keys } from '../../control/keys.js';
import type { Call, RedisLink } from '../../control/redis/link.js';
import type { RedisOption } from '../../control/redis/option.js';
import type { ThrottleValue } from '../../control/throttles/value.js';
import { dateToggle, type Toggle, ToggleStore } from './toggle-store.js';
import { type Instance, listInstances, toggleKeysOf } from './instances.js';
import type { Actor, Change, Disobeying } from './operation.js';
import { type FleetReader, summariseReaders } from './readers.js';
import { type Disabled, type Enabled, Switch } from './switch.js';
import { type Throttled, Throttling, type Unthrottled } from './throttling.js';
import { type Order, type WaitOptions, type WaitResult, waitUntilStopped } from './wait-until-stopped.js';

export { describeToggle, type FleetReader, type ReaderInstance } from './readers.js';
export type { Change, Disabled, Disobeying, Enabled, Instance, Toggle, WaitResult };

const DEADLINE_MS = 5000;
/** For what a switch can do without. */
const BRIEF_DEADLINE_MS = 1500;

/** Every service on one Redis, as an operator sees it. Methods reject with REDIS_UNAVAILABLE while it is away. */
export class Fleet {
  readonly history: History;
  private readonly call: Call = (send) => this.link.call(DEADLINE_MS, send);
  private readonly briefly: Call = (send) => this.link.call(BRIEF_DEADLINE_MS, send);
  private readonly store: ToggleStore;

  private constructor(
    private readonly redis: RedisOption,
    private readonly link: RedisLink,
    private readonly keys: Keys,
  ) {
    this.store = new ToggleStore(this.call, keys);
    this.history = new History(this.call, keys);
  }

  /** Resolves after the first attempt to connect, even a failed one: it keeps trying until `close`. */
  static async connect(options: { redis: RedisOption; keyPrefix?: string }): Promise<Fleet> {
    const keys = new Keys(options.keyPrefix ?? DEFAULT_KEY_PREFIX);
    return new Fleet(options.redis, await openLink(options.redis), keys);
  }

  async instances(): Promise<Instance[]> {
    const { instances, unread } = await listInstances(this.call, this.keys);
    if (unread[0]) throw unread[0].error;
    return instances;
  }

  /** Sorted by id. */
  async readers(): Promise<FleetReader[]> {
    const instances = await this.instances();
    const toggles = await this.store.disabling(toggleKeysOf(instances));
    const acts = toggles.length > 0 ? await this.history.list().catch(() => []) : [];
    return summariseReaders(
      instances,
      toggles.map((toggle) => dateToggle(toggle, acts)),
    );
  }

  /** What `disable` has set and is still in force, whether or not an instance follows it. */
  toggles(): Promise<Toggle[]> {
    return this.store.disabling([]);
  }

  /** `name` is a reader's id or a service's name. `forMs` makes the keys expire. */
  disable(name: string, note: Actor & { forMs?: number } = {}): Promise<Disabled> {
    return this.newSwitch(name).disable(note);
  }

  enable(name: string, note: Actor & { rampMs?: number } = {}): Promise<Enabled> {
    return this.newSwitch(name).enable(note);
  }

  throttle(name: string, value: ThrottleValue, note: Actor & { forMs?: number } = {}): Promise<Throttled> {
    return new Throttling(name, this.keys, this.call, this.briefly).set(value, note);
  }

  unthrottle(name: string, note: Actor = {}): Promise<Unthrottled> {
    return new Throttling(name, this.keys, this.call, this.briefly).lift(note);
  }

  /** Takes what `disable` gave. Never rejects. */
  async waitUntilStopped(disabled: Order, options: WaitOptions): Promise<WaitResult> {
    // A proxy hangs up on INFO, and would take the other calls along.
    const spare = await openLink(this.redis);
    const sources = {
      list: () => listInstances(this.call, this.keys),
      isSet: (key: string) => this.store.isSet(key),
      info: () => spare.info(BRIEF_DEADLINE_MS),
      connection: () => this.link.connections,
    };
    return waitUntilStopped(disabled, sources, options).finally(() => spare.close());
  }

  close(): Promise<void> {
    this.link.close();
    return Promise.resolve();
  }

  private newSwitch(name: string): Switch {
    return new Switch(name, this.keys, this.call, this.briefly);
  }
}

async function openLink(redis: RedisOption): Promise<RedisLink> {
  const { RedisLink } = await import('../../control/redis/link.js');
  const link = new RedisLink(redis);
  await link.firstAttempt(DEADLINE_MS);
  return link;
}
