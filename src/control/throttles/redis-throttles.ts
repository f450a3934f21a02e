import { setTimeout as sleep } from 'node:timers/promises';
import { ThrottleChanges } from '../history/throttle-changes.js';
import type { Keys } from '../keys.js';
import { Refusal } from '../redis/errors.js';
import { EVERY_READER, type RedisFeature, type RedisFeatures } from '../redis/features.js';
import type { KeyPoller, PolledKeys } from '../redis/poller.js';
import { NOT_A_STRING } from '../redis/stored.js';
import { BEGIN_RAMP, parseRamp, TIME } from './ramp-key.js';
import { Throttles } from './throttles.js';
import { MAX_VALUE_LENGTH, parseThrottle } from './value.js';

const SILENT_MS = 500;
const FIX = 'Write a rate, a number of calls at once or both, as in "50/s", "5" or "600/m 5", or delete it.';
const LINES = {
  failing: 'Throttles and ramps stay as they were last read.',
  back: 'Throttles are read from Redis again.',
};

/** Follows the throttle and ramp keys. */
export class RedisThrottles extends Throttles {
  private readonly redis: RedisFeature;
  private readonly polled: PolledKeys;
  private readonly changes: ThrottleChanges;
  /** By key: the reader or service that it is for, and what it held at the last read. */
  private readonly known = new Map<string, { name: string; text?: string; following?: Promise<void> }>();

  constructor(
    private readonly features: RedisFeatures,
    poller: KeyPoller,
    private readonly keys: Keys,
    service: string,
  ) {
    super(() => performance.now(), service);
    this.redis = features.add(LINES);
    this.changes = new ThrottleChanges(features, keys, (name, value) => this.setThrottle(name, value));
    this.polled = poller.subscribe({
      ...LINES,
      keys: () => [...this.watchers.values()].flatMap((reader) => this.keysOf(reader)),
      onRead: (key, text) =>
        this.follow(key, text).catch((err: unknown) =>
          features.log.error({ err }, 'A reader failed to follow its throttle'),
        ),
    });
  }

  override async prepare(
    reader: string,
    rampUp?: { durationMs: number; disabledForMs: number },
  ): Promise<void> {
    const { polled } = this;
    const read = () => Promise.all(this.keysOf(reader).map((key) => polled.read(key)));
    const reading = read();
    // A Redis that has been silent until now is waited for only briefly.
    await (this.keysOf(reader).some((key) => polled.errorOf(key))
      ? Promise.race([reading, sleep(SILENT_MS)])
      : reading);
    if (!rampUp) return;
    const { durationMs, disabledForMs } = rampUp;
    const begun = await this.redis.ask(reader, BEGIN_RAMP, this.keys.ramp(reader), durationMs, disabledForMs);
    if (begun !== undefined) await read();
    else await super.prepare(reader, rampUp);
  }

  override isReadable(): boolean {
    return ![...this.known.keys()].some((key) => this.isRefused(key));
  }

  /** An outage is left to the toggles to tell of. */
  problems(reader: string): string[] {
    const refused = this.polled.problems(this.keysOf(reader).filter((key) => this.isRefused(key)));
    const unreadable = [reader, this.service].flatMap((name) => {
      const key = this.keys.throttle(name);
      const text = this.known.get(key)?.text;
      if (text === undefined || parseThrottle(text)) return [];
      const shown =
        text === NOT_A_STRING
          ? 'is not a string'
          : `holds ${JSON.stringify(text.slice(0, MAX_VALUE_LENGTH))}`;
      const kept = this.throttlesOf(reader).some((throttle) => throttle.name === name);
      const effect = kept ? 'its last value still holds' : 'it does not slow the reader';
      return [`The throttle ${key} ${shown}, which is not understood, so ${effect}. ${FIX}`];
    });
    return [...refused, ...unreadable];
  }

  private isRefused(key: string): boolean {
    return this.polled.errorOf(key) instanceof Refusal;
  }

  private keysOf(reader: string): string[] {
    return [reader, this.service].flatMap((name) => {
      const keys = [this.keys.throttle(name), this.keys.ramp(name)];
      for (const key of keys) if (!this.known.has(key)) this.known.set(key, { name });
      return keys;
    });
  }

  private async follow(key: string, text: string | undefined): Promise<void> {
    const known = this.known.get(key)!;
    const changed = text !== known.text;
    known.text = text;
    if (key === this.keys.ramp(known.name)) {
      if (changed) known.following = this.followRamp(key, text);
      return known.following;
    }
    const value = text === undefined ? undefined : parseThrottle(text);
    if (text === undefined || value) return this.changes.onRead(known.name, value);
    const shown = { key, value: text.slice(0, MAX_VALUE_LENGTH) };
    if (changed)
      this.features.log.warn(shown, `A throttle has an unknown value, so it stays as it was. ${FIX}`);
  }

  private async followRamp(key: string, text: string | undefined): Promise<void> {
    const ramp = parseRamp(text ?? null);
    const now = (ramp && (await this.redis.ask(EVERY_READER, TIME, key))) ?? Date.now();
    const known = this.known.get(key)!;
    if (known.text === text)
      this.setRamp(known.name, ramp && { elapsedMs: now - ramp.beganAt, durationMs: ramp.durationMs });
  }
}
