import type { InjectionToken } from '@nestjs/common';
import { Keys, poolName } from '../control/keys.js';
import { MemoryControl } from '../control/memory-control.js';
import { MAX_RAMP_MS, MIN_RAMP_MS } from '../control/throttles/ramp-key.js';
import { parseThrottle } from '../control/throttles/value.js';
import { invalidOption } from '../errors.js';
import { type Duration, toLongMilliseconds, toMilliseconds } from '../formats/duration.js';
import { fairKey } from '../formats/lane.js';
import { mergeReaders } from '../nest/discovery/overrides.js';
import type { Launcher } from '../nest/launcher.js';
import type { QueueReaderOptions, Settings } from '../nest/options.js';
import { Readers } from '../nest/readers.js';
import { Service } from '../nest/service.js';
import { KEY_DISABLED } from '../reader/scheduler/fair/disabled-keys.js';
import type { OutcomeName, ReaderStatus } from '../reader-status.js';
import { type Envelope, MemoryLink } from './memory-link.js';
import { bytesOf, type Published, recordInto, RecordingStatsd, type SentMetric } from './recorders.js';
import { VirtualClock } from './virtual-clock.js';

export type TestSettings = Partial<Pick<QueueReaderOptions, 'name' | 'readers' | 'log'>>;

export interface DeliveryResult {
  /** A message that was handed back or postponed is `'requeued'` too. */
  outcome: OutcomeName;
  reason?: string;
  error?: unknown;
  /** Of a requeue, in milliseconds. */
  delay?: number;
  attempts: number;
}

export interface Application {
  get<Instance>(token: InjectionToken<Instance>): Instance;
  close(): Promise<void>;
}

const MAX_ATTEMPTS = 65_535;

/** Stands in for NSQ, Redis, statsd and the clock of one application, and lets a test drive its readers. */
export class TestReader {
  readonly deadLetters: { reader: string; reason: string; body: Buffer }[] = [];
  /** What the service's producers were given, oldest first. */
  readonly published: Published[] = [];
  readonly #clock = new VirtualClock(() => this.#service.readers.some((reader) => reader.busy));
  readonly #control = new MemoryControl({ keyPrefix: '', now: () => this.#clock.now() });
  readonly #statsd = new RecordingStatsd();
  readonly #links = new Map<string, MemoryLink>();
  readonly #application: Application;
  #delivered = 0;

  /** Get it from `createTestReader`, or from an application that imports `QueueReaderTestingModule`. */
  constructor(application: Application) {
    this.#application = application;
  }

  static launcher(kit: TestReader, settings: TestSettings): Launcher {
    return kit.#launcher(settings);
  }

  /** Delivers one message, once. Bytes and strings go as they are, the rest as JSON. `age` dates it back. */
  async deliver(
    reader: string,
    body: unknown,
    {
      attempts = 1,
      age = 0,
      replayed = false,
    }: { attempts?: number; age?: Duration; replayed?: boolean } = {},
  ): Promise<DeliveryResult> {
    if (!Number.isInteger(attempts) || attempts < 1 || attempts > MAX_ATTEMPTS) {
      throw invalidOption(`attempts is ${attempts}, which is not a whole number from 1 to ${MAX_ATTEMPTS}.`);
    }
    const ageMs = toMilliseconds(age, 'The age of deliver()');
    return this.#send(reader, { ...this.#envelope(reader, body, ageMs), attempts }, replayed);
  }

  /** Delivers a message again after each requeue, as nsqd would, until it ends or the reader is switched off. */
  async deliverUntilDone(reader: string, body: unknown): Promise<DeliveryResult> {
    const envelope = this.#envelope(reader, body);
    for (let attempts = 1; ; attempts++) {
      const result = await this.#send(reader, { ...envelope, attempts });
      const off =
        result.reason === KEY_DISABLED.reason ||
        this.status(reader).holds.some(({ by }) => by === 'toggle' || by === 'pause');
      if (result.outcome !== 'requeued' || off || attempts === MAX_ATTEMPTS) return result;
      await this.advance(result.delay ?? 0);
    }
  }

  /** Sets the toggle of a reader, by its id, or of the service, by its name. `key` stops one key of `@Fair` instead. */
  disable(name: string, { key }: { key?: string | number | bigint } = {}): void {
    if (key !== undefined) return this.#setKey(name, key, true);
    this.#control.setToggle(this.#toggleKey(name), 'stopped');
  }

  /** As the command does, it also lifts the hold of a `slowDown`. */
  enable(name: string, { ramp, key }: { ramp?: Duration; key?: string | number | bigint } = {}): void {
    if (key !== undefined) return this.#setKey(name, key, false);
    const { throttles, slowDowns } = this.#control;
    const durationMs = ramp === undefined ? undefined : toMilliseconds(ramp, 'The ramp of enable()');
    if (durationMs !== undefined && !(durationMs >= MIN_RAMP_MS && durationMs <= MAX_RAMP_MS))
      throw invalidOption('The ramp of enable() is out of range. Write 1s to 24h.');
    if (durationMs) throttles.setRamp(this.#throttleName(name), { elapsedMs: 0, durationMs });
    this.#control.setToggle(this.#toggleKey(name), undefined);
    const ids =
      name === this.#service.settings.name
        ? this.#service.readers.map(({ definition }) => definition.id)
        : [name];
    for (const id of ids)
      for (const held of [id, ...(this.status(id).pools ?? []).map(poolName)]) slowDowns.lift(held);
  }

  /** Sets a throttle as its Redis key would: `'50/s'`, `'5'` calls at once, or `'600/m 5'`. `false` lifts it. */
  throttle(name: string, value: string | false): void {
    const throttle = value === false ? undefined : parseThrottle(String(value));
    if (value !== false && !throttle)
      throw invalidOption(
        `${JSON.stringify(value)} is not a throttle. Write "50/s", "5" or "600/m 5", or false.`,
      );
    this.#control.throttles.setThrottle(this.#throttleName(name), throttle);
  }

  /** Moves the readers' clock: timeouts, backoff, rate limits, batch and dedupe windows. `Date` stays real. */
  advance(duration: Duration): Promise<void> {
    return this.#clock.advance(toLongMilliseconds(duration, 'The duration of advance()'));
  }

  /** Each counter with its total, each gauge with its last value, and each timing. */
  metrics(): SentMetric[] {
    this.#service.telemetry.flush();
    return this.#statsd.all();
  }

  status(reader: string): ReaderStatus {
    if (this.#service.readers.length === 0) {
      throw invalidOption(
        'The application has no readers. Await its init() first, and list a class with @Handler in its providers.',
      );
    }
    return this.get(Readers).status(reader);
  }

  get<Instance>(token: InjectionToken<Instance>): Instance {
    return this.#application.get(token);
  }

  /** Drains, and runs the providers' shutdown hooks. A call that never settles is not waited for long. */
  close(): Promise<void> {
    return this.#application.close();
  }

  get #service(): Service {
    return this.get(Service);
  }

  #launcher(options: TestSettings): Launcher {
    const connect: NonNullable<Launcher['world']>['connect'] = ({ id }, listener) => {
      const link = new MemoryLink(
        listener,
        ({ body }, { reason = '' }) => this.deadLetters.push({ reader: id, reason, body }),
        () => this.#links.delete(id),
      );
      this.#links.set(id, link);
      return link;
    };
    const adjust = (settings: Settings): Settings => ({
      ...settings,
      name: options.name ?? settings.name,
      readers: mergeReaders(settings.readers, options.readers ?? {}),
      log: options.log ?? { level: 'silent' },
      statsd: this.#statsd,
      http: undefined,
      shutdownTimeout: Math.min(settings.shutdownTimeout, 1000),
    });
    const world: Launcher['world'] = {
      clock: this.#clock,
      control: this.#control,
      connect,
      producer: recordInto(this.published),
      passTime: (work) => this.#clock.runUntil(work),
    };
    return { env: {}, adjust, world };
  }

  #envelope(reader: string, body: unknown, ageMs = 0): Omit<Envelope, 'attempts'> {
    const id = (++this.#delivered).toString(16).padStart(16, '0');
    return {
      id,
      body: bytesOf(reader, body),
      timestampMs: Date.now() - ageMs,
      publishedAt: this.#clock.now() - ageMs,
    };
  }

  async #send(reader: string, envelope: Envelope, replayed = false): Promise<DeliveryResult> {
    const { state } = this.status(reader);
    const link = this.#links.get(reader);
    if (!link) throw invalidOption(`${reader} is ${state}, so it takes no message.`);
    const { name, reason, error, delay } = await this.#clock.runUntil(link.deliver(envelope, replayed));
    const details = Object.entries({ reason, error, delay }).filter(([, value]) => value !== undefined);
    const outcome = name === 'handedBack' ? 'requeued' : name;
    return { outcome, ...Object.fromEntries(details), attempts: envelope.attempts };
  }

  #setKey(reader: string, given: string | number | bigint, isDisabled: boolean): void {
    const { disabledKeys } = this.#control;
    const key = fairKey(String(given));
    if (!this.status(reader).fair) throw invalidOption(`${reader} has no @Fair, so it has no keys. Add one.`);
    const others = disabledKeys.of(reader)?.filter((each) => each.key !== key) ?? [];
    disabledKeys.set(reader, isDisabled ? [...others, { key }] : others);
  }

  #throttleName(name: string): string {
    return name === this.#service.settings.name ? this.#control.throttles.service : this.status(name).id;
  }

  #toggleKey(name: string): string {
    const { settings } = this.#service;
    return name === settings.name
      ? new Keys(settings.keyPrefix).toggle(name)
      : this.status(name).toggle.keys[0]!;
  }
}
