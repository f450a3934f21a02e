// The module's `readers` option.
import { setImmediate } from 'node:timers/promises';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  Backoff,
  Concurrency,
  Handler,
  On,
  QueueReaderModule,
  RateLimit,
  Readers,
  Retry,
} from '../../src/index.js';
import { handlerOf, ID, kit, numbered, service } from '../reader/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { spawnRedis } from '../support/redis.js';

const HOURLY = { per: '1h', whenLimited: 'drop' };
const fail = () => Promise.reject(new Error('down'));
const start = (providers, options) => kit(providers, { options: { readers: { [ID]: options } } });

async function finishedOf(app, count, body = {}) {
  let finished = 0;
  for (let n = 0; n < count; n++) {
    if ((await app.deliver(ID, body)).outcome === 'finished') finished++;
  }
  return finished;
}

describe("a policy's options", () => {
  it('take a rate limit from ConfigService, which two instances share', async () => {
    const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
    vi.stubEnv('JOBS_PER_HOUR', '3');
    onTestFinished(() => vi.unstubAllEnvs());
    const handle = vi.fn();
    const boot = async () => {
      const root = QueueReaderModule.forRootAsync({
        imports: [ConfigModule.forRoot({ ignoreEnvFile: true })],
        inject: [ConfigService],
        useFactory: (config: ConfigService) => ({
          name: 'shop',
          nsq: { nsqd: nsqd.tcp },
          redis: redis.url,
          log: { level: 'silent' },
          readers: { [ID]: { rateLimit: { limit: Number(config.getOrThrow('JOBS_PER_HOUR')) } } },
        }),
      });
      const providers = [handlerOf(handle, [RateLimit({ limit: 1000, ...HOURLY })])];
      const module = { module: class App {}, imports: [root], providers };
      const app = await NestFactory.createApplicationContext(module, { logger: false, abortOnError: false });
      onTestFinished(() => app.close());
      return app.get(Readers);
    };
    const fleet = [await boot(), await boot()];
    await nsqd.publish('jobs', ...numbered(20));
    const dropped = () => fleet.reduce((sum, readers) => sum + readers.status(ID).counts.dropped, 0);
    await expect.poll(dropped).toBe(17);
    expect(handle).toHaveBeenCalledTimes(3);
  });

  it.each([
    ["are laid over the decorator's", { limit: 2 }, 2],
    ["leave the decorator's where they are undefined", { limit: undefined }, 4],
    ['take the policy away with false', false, 6],
  ])('%s', async (_, rateLimit, finished) => {
    const app = await start(handlerOf(vi.fn(), [RateLimit({ limit: 4, ...HOURLY })]), { rateLimit });
    expect(await finishedOf(app, 6)).toBe(finished);
  });

  it('stand in for a decorator that is not there', async () => {
    const app = await start(handlerOf(vi.fn()), {
      rateLimit: { limit: 2, ...HOURLY },
      filter: { predicate: ({ test }) => !test },
    });
    expect((await app.deliver(ID, { test: true })).outcome).toBe('skipped');
    expect(await finishedOf(app, 4)).toBe(2);
  });

  it.each([
    [[], 'deadLettered'],
    [[Retry({ maxAttempts: 9, whenExhausted: 'drop' })], 'dropped'],
  ])('change a policy that every reader has', async (decorators, outcome) => {
    const app = await start(handlerOf(fail, decorators), { retry: { maxAttempts: 2 } });
    expect(await app.deliverUntilDone(ID, {})).toMatchObject({ outcome, attempts: 2 });
  });

  it.each([
    [Backoff({ after: 1 }), false, []],
    [Backoff(false), { after: 1 }, ['backoff']],
  ])('turn backoff off and on', async (decorator, backoff, holds) => {
    const app = await start(handlerOf(fail, [decorator]), { backoff });
    await app.deliver(ID, {});
    expect(app.status(ID).holds.map(({ by }) => by)).toEqual(holds);
  });

  it('apply to the @On methods that have the decorator, and not to the others', async () => {
    @Handler({ topic: 'jobs', channel: 'work', routeBy: 'type' })
    class Work {
      @On('mail')
      @RateLimit({ limit: 4, ...HOURLY })
      mail() {}

      @On('log')
      log() {}
    }
    const app = await start(Work, { rateLimit: { limit: 1 } });
    expect(await finishedOf(app, 3, { type: 'mail' })).toBe(1);
    expect(await finishedOf(app, 3, { type: 'log' })).toBe(3);
  });

  describe('for stacked decorators', () => {
    /** How many calls overlap, of four messages with one key and four with another. */
    async function overlapWith(concurrency) {
      let [running, most] = [0, 0];
      @Handler({ topic: 'jobs', channel: 'work' })
      @Concurrency({ limit: 3 })
      @Concurrency({ limit: 2, key: ({ n }) => n % 2 })
      class Work {
        async handle() {
          most = Math.max(most, ++running);
          await setImmediate();
          running--;
        }
      }
      const app = await start(Work, { concurrency });
      await Promise.all(numbered(8).map((job) => app.deliverUntilDone(ID, job)));
      return most;
    }

    it('are a list, from the top down', async () => {
      expect(await overlapWith([{}, { limit: 1 }])).toBe(2);
      await expect(overlapWith({ limit: 1 })).rejects.toThrow('is for 2 decorators. Give a list');
    });

    it('leave in force those that a short list does not reach', async () => {
      expect(await overlapWith([{ limit: 100 }])).toBe(4);
    });
  });

  it.each([
    [{ rateLimit: { limit: 'fifty', per: '1s' } }, '.rateLimit limit is "fifty", which is not allowed'],
    [{ rateLimit: { limit: NaN, per: '1s' } }, '.rateLimit limit is NaN'],
    [{ rateLimit: { limit: 5 } }, '.rateLimit per is required'],
    [{ rateLimit: { limit: 5, per: '1s', pre: 1 } }, '.rateLimit has no option "pre"'],
    [{ rateLimit: 50 }, '.rateLimit options is 50'],
    [{ ratelimit: {} }, ' has no option "ratelimit". Did you mean "rateLimit"?'],
    [{ retry: false }, '.retry is false, but every reader has this policy'],
    [{ retry: [] }, '.retry options is a list'],
    [{ enabled: 'never' }, ' enabled is "never"'],
  ])('stop the start if they are %j', async (options, message) => {
    await expect(start(handlerOf(vi.fn()), options)).rejects.toThrow(`readers["${ID}"]${message}`);
  });
});

describe('enabled: false', () => {
  it('subscribes to nothing for that reader, and needs none of its settings', async () => {
    const nsqd = await spawnNsqd();
    const providers = [handlerOf(vi.fn()), handlerOf(vi.fn(), [], { topic: 'mail', cluster: 'eu' })];
    const off = { enabled: false, maxInFlight: NaN, rateLimit: { limit: NaN } };
    const { readers } = await service(providers, { nsq: { nsqd: nsqd.tcp }, readers: { 'mail/work': off } });
    await expect.poll(() => nsqd.channelStats('jobs', 'work')).toBeDefined();
    expect(await nsqd.topicStats('mail')).toBeUndefined();
    expect(readers.status().map(({ id }) => id)).toEqual([ID]);
    expect(readers.health().queuereader.status).toBe('up');
    expect(() => readers.pause('mail/work')).toThrow('readers["mail/work"] has enabled: false');
  });

  it('leaves its id free for another reader', async () => {
    const [old, next] = [vi.fn(), vi.fn()];
    const readers = { [ID]: { enabled: false }, 'jobs/next': { channel: 'work' } };
    const app = await kit([handlerOf(old), handlerOf(next, [], { channel: 'next' })], {
      options: { readers },
    });
    await app.deliver(ID, {});
    expect([old, next].map(({ mock }) => mock.calls.length)).toEqual([0, 1]);
  });

  it('is suggested for a plain false', async () => {
    await expect(start(handlerOf(vi.fn()), false)).rejects.toThrow('write { enabled: false }');
  });
});

it('an undefined entry changes nothing', async () => {
  expect(await finishedOf(await start(handlerOf(vi.fn()), undefined), 1)).toBe(1);
});

it("a test's options for a reader leave the application's others in place", async () => {
  const own = { enabled: false, rateLimit: { limit: 2, ...HOURLY } };
  const imports = [QueueReaderModule.forRoot({ name: 'shop', readers: { [ID]: own } })];
  const app = await kit(handlerOf(vi.fn()), { imports, options: { readers: { [ID]: { enabled: true } } } });
  expect(await finishedOf(app, 4)).toBe(2);
});
