// Readers on a virtual clock, against a model of an upstream.
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Concurrency, Retry, slowDown } from '../../../src/index.js';
import { VirtualClock } from '../../../src/testing/virtual-clock.js';
import { Model } from '../model.js';

const MAX_IN_FLIGHT = 300;
/** It also sets when the probes fall. */
const SEED = Number(process.env.SEED ?? 3);

class World {
  clock = new VirtualClock(() => false);
  workers = Infinity;
  workMs = () => 100;
  models = [];
  decorators = [];
  private busy = 0;
  private queue = [];
  private answered = [];
  private seed = SEED;

  random = () => (this.seed = (Math.imul(this.seed, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;

  async join(count, options = {}, handle = () => this.call()) {
    for (let at = 0; at < count; at++) {
      vi.setSystemTime(SEED * 777 + this.clock.now());
      const endless = (...args) => (model.publish({}), handle(...args));
      const model = new Model(endless, [Concurrency({ limit: 'auto' }), ...this.decorators], {
        maxInFlight: MAX_IN_FLIGHT,
        ...options,
      });
      model.clock = this.clock;
      await model.start();
      model.publishMany(2 * MAX_IN_FLIGHT);
      this.models.push(model);
    }
  }

  call() {
    const at = this.clock.now();
    return new Promise((resolve) => {
      this.queue.push(() => resolve(void this.answered.push(this.clock.now() - at)));
      this.serve();
    });
  }

  async measure(ms) {
    this.answered = [];
    await this.clock.advance(ms);
    const sorted = this.answered.sort((a, b) => a - b);
    return { rate: (sorted.length * 1000) / ms, medianMs: sorted[sorted.length >> 1] };
  }

  async expectWellUsed(workers, workMs = 100) {
    Object.assign(this, { workers, workMs: () => workMs * (0.95 + this.random() / 10) });
    await this.clock.advance(100 * workMs);
    const { rate, medianMs } = await this.measure(50 * workMs);
    expect(rate, `with ${workers} workers`).toBeGreaterThan((0.85 * workers * 1000) / workMs);
    expect(medianMs, `with ${workers} workers`).toBeLessThan(2.5 * workMs);
  }

  private serve() {
    while (this.busy < this.workers && this.queue.length > 0) {
      const answer = this.queue.shift();
      this.busy += 1;
      this.clock.after(Math.round(this.workMs()), () => ((this.busy -= 1), answer(), this.serve()));
    }
  }
}

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
});

describe('an upstream that queues is kept busy, with a short queue', () => {
  test.each([1, 3])('as its capacity changes, by %i instances', async (instances) => {
    const world = Object.assign(new World(), { workers: 20 });
    await world.join(instances);
    for (const workers of [20, 6, 60]) await world.expectWellUsed(workers);
  });

  test('by instances that join while it is loaded, and they get their part', async () => {
    const world = Object.assign(new World(), { workers: 20 });
    for (let joined = 0; joined < 4; joined++) {
      await world.join(1);
      await world.expectWellUsed(20);
    }
    await world.expectWellUsed(20);
    expect(world.models.at(-1).calls.length).toBeGreaterThan(300);
  });

  test('when its work becomes quicker, and slower', async () => {
    const world = Object.assign(new World(), { workers: 10 });
    await world.join(2);
    for (const workMs of [200, 100, 400]) await world.expectWellUsed(10, workMs);
  });
});

describe('an upstream without a limit is not held back by a latency that varies', () => {
  const SHAPES = {
    'from call to call': ({ random }) => 10 + 190 * random(),
    'in waves': ({ clock }) => 105 + 95 * Math.sin(clock.now() / 1600),
    'in steps': ({ clock }) => [10, 200, 60, 120][Math.floor(clock.now() / 3000) % 4],
  };

  test.each(Object.keys(SHAPES))('%s', async (shape) => {
    const world = new World();
    const maxInFlight = 40;
    world.workMs = () => SHAPES[shape](world);
    await world.join(1, { maxInFlight });
    const unheld = new World();
    unheld.workMs = () => SHAPES[shape](unheld);
    for (let caller = 0; caller < maxInFlight; caller++)
      void (async () => {
        for (;;) await unheld.call();
      })();
    const rateOf = async (each) => (await each.clock.advance(6000), (await each.measure(12_000)).rate);
    expect(await rateOf(world)).toBeGreaterThan(0.8 * (await rateOf(unheld)));
  });
});

test('timeouts bring the limit down, though no call gets slower', async () => {
  const world = new World();
  let atOnce = 0;
  await world.join(1, { timeout: '500ms' }, async (_, __, model) => {
    await model.sleep(++atOnce > 20 ? 700 : 100);
    atOnce -= 1;
  });
  const [model] = world.models;
  await world.clock.advance(5000);
  const before = model.counts;
  await world.clock.advance(30_000);
  expect(model.counts.finished - before.finished).toBeGreaterThan(0.6 * 200 * 30);
  expect(model.counts.timedOut - before.timedOut).toBeLessThan(
    0.02 * (model.counts.finished - before.finished),
  );
});

test('a few messages that hang for ever slow no others', async () => {
  const world = Object.assign(new World(), { workers: 20 });
  await world.join(1, { timeout: '2s' }, ({ id }) => (id % 100 === 1 ? new Promise(() => {}) : world.call()));
  await world.expectWellUsed(20);
});

test.each(['the handler', 'decide'])(
  'a slowDown from %s keeps the limit near what the upstream accepts, and is soon forgotten',
  async (from) => {
    const world = new World();
    let [atOnce, accepted, refused] = [0, 12, 0];
    const rest = () => (refused++, slowDown({ for: '200ms' }));
    world.decorators = [Retry({ decide: rest })];
    await world.join(1, { maxInFlight: 100 }, async () => {
      if (atOnce >= accepted) return from === 'decide' ? new Error('429') : rest();
      atOnce += 1;
      await world.call();
      atOnce -= 1;
    });
    expect((await world.measure(30_000)).rate).toBeGreaterThan(0.65 * 120);
    expect(refused).toBeLessThan(30);
    accepted = Infinity;
    await world.clock.advance(17_000);
    expect((await world.measure(2000)).rate).toBeGreaterThan(700);
  },
);
