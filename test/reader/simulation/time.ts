// Virtual time for several processes in one. The global timers, clocks and chance are replaced, so all of src/ runs as it is.
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';

/** How long a chain of `nextTick`s an event may start. Waiting for a turn of the event loop instead is far slower. */
const TICKS = 4;
const nextTick = (resolve) => process.nextTick(resolve);

/** The Unix time at which every run begins. */
export const EPOCH = Date.UTC(2030, 0);

export function seeded(seed) {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    const mixed = Math.imul(state ^ (state >>> 15), state | 1);
    const again = mixed ^ (mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61));
    return ((again ^ (again >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** Owns events. Those of a frozen process wait for it to thaw, and those of a dead one never happen. */
class Process {
  dead = false;
  /** While it is frozen, the events that have come due. */
  backlog = undefined;

  constructor(private readonly time) {}

  now() {
    return this.time.now;
  }

  after(ms, run) {
    const event = this.time.schedule(this, ms, run);
    return () => (event.run = undefined);
  }

  sleep(ms) {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  freeze() {
    this.backlog ??= [];
  }

  thaw() {
    const { backlog = [] } = this;
    this.backlog = undefined;
    for (const event of backlog) this.after(0, () => event.run?.());
  }
}

export class Time {
  now = 0;
  /** What never freezes or dies: nsqd, the network and the test. */
  world = new Process(this);
  /** The last is due first. */
  private readonly events = [];
  /** Whose event is running. Its promises settle before the next event, so they are its own too. */
  private current = this.world;

  process() {
    return new Process(this);
  }

  schedule(process, ms, run) {
    const { events } = this;
    const event = { at: this.now + ms, process, run };
    events.splice(events.findLastIndex(({ at }) => at > event.at) + 1, 0, event);
    return event;
  }

  /** Time stands still until the promise settles, as for a reply from a real server. */
  standStill(promise) {
    this.awaited = promise;
  }

  async advance(ms) {
    const { events } = this;
    const end = this.now + ms;
    while (events.at(-1)?.at <= end) {
      const event = events.pop();
      const { process } = event;
      if (!event.run || process.dead) continue;
      this.now = event.at;
      if (process.backlog?.push(event)) continue;
      this.current = process;
      event.run();
      await this.awaited;
      for (let tick = 0; tick < TICKS; tick++) await new Promise(nextTick);
    }
    this.current = this.world;
    this.now = end;
  }

  /** Gives the function that puts the real ones back. */
  install(random) {
    const start = (ms, run, repeats) => {
      const process = this.current;
      const arm = () => (timer.cancel = process.after(ms, () => (repeats && arm(), run())));
      const timer = { unref: () => timer };
      return (arm(), timer);
    };
    const stop = (timer) => timer?.cancel?.();
    const wholeMs = (ms) => Math.max(1, Math.floor(ms));
    const replacements = [
      [globalThis, 'setTimeout', (run, ms = 0) => start(wholeMs(ms), run)],
      [globalThis, 'setInterval', (run, ms) => start(wholeMs(ms), run, true)],
      [globalThis, 'setImmediate', (run) => start(0, run)],
      [globalThis, 'clearTimeout', stop],
      [globalThis, 'clearInterval', stop],
      [timers, 'setTimeout', (ms) => this.current.sleep(ms)],
      [performance, 'now', () => this.now],
      [Date, 'now', () => EPOCH + Math.floor(this.now)],
      [Math, 'random', random],
      [crypto, 'randomBytes', (size) => Buffer.from(Array.from({ length: size }, () => random() * 256))],
    ];
    const swap = () => {
      for (const each of replacements) [each[0][each[1]], each[2]] = [each[2], each[0][each[1]]];
      syncBuiltinESMExports();
    };
    swap();
    return swap;
  }
}
