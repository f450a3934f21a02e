import type { Keys } from '../keys.js';
import { EVERY_READER, type RedisFeature } from './features.js';
import { Gatherer, keyScript } from './gather.js';
import { NOW } from './script.js';

const TIME = keyScript<[], string>(`return string.format('%.3f', now)`, { prelude: NOW });

/** Turns readings of `performance.now` into the time on a key's node. It errs early, by up to a round trip. */
export class RedisClock {
  private readonly offsets = new Map<string, number>();
  private readonly times: Gatherer<[], string>;

  constructor(
    redis: RedisFeature,
    private readonly keys: Keys,
  ) {
    this.times = new Gatherer(redis, TIME);
  }

  async read(key: string): Promise<void> {
    const time = await this.times.ask(EVERY_READER, this.keys.beside(key));
    if (time !== undefined) this.offsets.set(key, Number(time) - performance.now());
  }

  /** In Unix milliseconds, or 0 if that isn't known. */
  timeAt(key: string, at: number | undefined): number {
    const offset = this.offsets.get(key);
    return offset === undefined || at === undefined ? 0 : Math.floor(offset + at);
  }
}
