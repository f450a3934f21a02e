import { Injectable, Module } from '@nestjs/common';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import {
  Backoff,
  Batch,
  Dedupe,
  Filter,
  Handler,
  On,
  RateLimit,
  Retry,
  Timed,
  Toggle,
  Validate,
} from '../../src/index.js';
import { resolveOptions } from '../../src/nest/options.js';
import { handlerOf, ID, kit } from '../reader/support.js';

const JOBS = { topic: 'jobs', channel: 'work' };
const work = (decorators, options) => handlerOf(vi.fn(), decorators, options);
const other = (decorators, options) =>
  Object.defineProperty(work(decorators, options), 'name', { value: 'Other' });

@Handler(JOBS)
class NoHandle {}

@Injectable()
class Plain {
  @Retry()
  save() {}
}

@Handler(JOBS)
class NoRouteBy {
  handle() {}

  @On('a')
  a() {}
}

@Handler({ ...JOBS, routeBy: 'type' })
class TwoToggles {
  @On('a')
  @Toggle({ whenDisabled: 'drop' })
  a() {}

  @On('b')
  @Toggle()
  b() {}
}

@Timed('all')
class TimedClass {}

describe('a mistake stops the start, and says how to mend it', () => {
  it.each([
    [
      work([], { topic: 'page views' }),
      'Work: @Handler topic is "page views", which is not a name that NSQ takes. Use 1 to 64',
    ],
    [work([], { channel: undefined }), 'Work: @Handler channel is required'],
    [work([], { maxInflight: 5 }), 'Work: @Handler has no option "maxInflight". Did you mean "maxInFlight"?'],
    [work([], { maxInFlight: 0 }), 'Work: @Handler maxInFlight is 0'],
    [work([], { decode: 'xml' }), `decode is "xml", which is not 'json', 'text', 'buffer' or a function`],
    [work([], { decode: 'text', routeBy: 'type' }), 'Make routeBy a function'],
    [
      work([RateLimit({ limit: 5, per: '1 moment' })]),
      'Work: @RateLimit per is "1 moment", which is not a duration. Write milliseconds or a unit, as in "1s".',
    ],
    [work([Retry({ attempts: 5 })]), /Work: @Retry has no option "attempts".*maxAttempts/],
    [work([Retry(), Retry()]), 'Work has @Retry twice'],
    [work([Backoff(true)]), 'Work: @Backoff options is true'],
    [work([Dedupe({ key: 'id', window: '1h' })]), 'Work: @Dedupe key is "id", which is not a function'],
    [work([Filter(undefined)]), 'Work: @Filter predicate is required'],
    [work([Validate({ url: z.string() })]), 'Work: @Validate schema is an object, which is not a zod schema'],
    [
      work([Batch({ size: 101, wait: '1s' })]),
      'Work: @Batch size is 101, so a batch would never fill: maxInFlight is 100. Raise',
    ],
    [[work(), other()], 'Work and Other both handle jobs/work. Give each its own channel'],
    [
      [work([On('a')], { routeBy: 'type' }), other([On('a')], { routeBy: 'type' })],
      'Work.handle and Other.handle both take @On(a)',
    ],
    [
      [work([On('a')], { routeBy: 'type' }), other([On('b')], { routeBy: 'kind' })],
      'with different @Handler options',
    ],
    [NoHandle, 'NoHandle has @Handler and no method named "handle". Add handle(payload, ctx)'],
    [Plain, 'Plain.save has @Retry, but it is not a handler. Add @Handler'],
    [TimedClass, 'TimedClass has @Timed, but it is not a handler'],
    [NoRouteBy, 'NoRouteBy.a has @On, and no @Handler of its class has routeBy'],
    [TwoToggles, 'TwoToggles.a and TwoToggles.b give jobs/work different @Toggle options'],
  ])('%#', async (providers, message) => {
    await expect(kit(providers)).rejects.toThrow(message);
  });

  it('names a handler that two modules provide', async () => {
    const Work = work();
    @Module({ providers: [Work] })
    class Feature {}
    await expect(kit(Work, { imports: [Feature] })).rejects.toThrow(
      'List it in the providers of one module only',
    );
  });

  it('checks what the readers option gives', async () => {
    const start = (readers) => kit(work(), { options: { readers } });
    await expect(start({ 'jobs/wrok': {} })).rejects.toThrow(
      `which no @Handler declares. Did you mean "${ID}"?`,
    );
    await expect(start({ [ID]: { timeout: 'soon' } })).rejects.toThrow(`readers["${ID}"] timeout is "soon"`);
    const app = await start({ [ID]: { topic: 'jobs.staging', maxInFlight: 7, timeout: undefined } });
    expect(app.status('jobs.staging/work').maxInFlight).toBe(7);
    expect(() => app.status('jobs.staging/wrok')).toThrow('Did you mean "jobs.staging/work"?');
  });
});

describe("the module's options", () => {
  const env = {
    NSQLOOKUPD_HTTP_ADDRESSES: 'a:4161, http://b:4161/',
    NSQD_TCP_ADDRESSES: 'c',
    NSQ_AUTH_SECRET: 'secret',
    REDIS_URL: 'redis://cache',
    STATSD_ADDRESS: 'metrics:8125',
    HTTP_ADDRESS: ':8080',
    QUEUEREADER_KEY_PREFIX: 'staging:',
  };

  it('come from variables', () => {
    expect(resolveOptions({ name: 'shop' }, env)).toMatchObject({
      nsq: { lookupd: ['http://a:4161/', 'http://b:4161/'], nsqd: ['c:4150'], authSecret: 'secret' },
      redis: 'redis://cache',
      statsd: 'metrics:8125',
      http: ':8080',
      keyPrefix: 'staging:',
      shutdownTimeout: 25_000,
    });
  });

  it('win over them, and a blank variable is not set', () => {
    const settings = resolveOptions(
      { name: 'shop', nsq: { nsqd: ['own'] }, keyPrefix: '' },
      { ...env, REDIS_URL: ' ' },
    );
    expect(settings).toMatchObject({ nsq: { nsqd: ['own:4150'] }, keyPrefix: '', redis: undefined });
    expect(settings.nsq.lookupd).toBeUndefined();
  });

  it.each([
    [{}, {}, 'QueueReaderModule name is required'],
    [{ name: 'a/b' }, {}, 'name is "a/b", which is not a name for a service'],
    [{ name: 'a', nsq: { lookup: [] } }, {}, 'has no option "nsq.lookup". Did you mean "lookupd"?'],
    [{ name: 'a' }, { HTTP_ADDRESS: '8080' }, 'HTTP_ADDRESS is "8080", which is not host:port'],
    [
      { name: 'a' },
      { REDIS_URL: 'http://:hunter2@cache' },
      /^REDIS_URL is set to a value, which is not a Redis URL(?!.*hunter2)/,
    ],
  ])('are checked: %j %j', (options, variables, message) => {
    expect(() => resolveOptions(options, variables)).toThrow(message);
  });
});
