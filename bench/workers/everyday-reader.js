// One everyday job, with default options, @Validate, timing to statsd and the toggle in Redis.
import { setTimeout as sleep } from 'node:timers/promises';
import { Inject, Module, UseInterceptors } from '@nestjs/common';
import {
  Concurrency,
  Dedupe,
  Handler,
  Producer,
  QueueReaderModule,
  RateLimit,
  runQueueReader,
  Validate,
} from 'queuereader';
import { tap } from 'rxjs';
import { DEDUPE_MS, post, RATE_LIMIT, schemaOf, WAIT_MS } from '../everyday-jobs.js';
import { meter, options } from './meter.js';

const { job, nsqd, redis, statsd, upstream } = options;
const count = meter();

const HANDLERS = {
  async signal(click, ctx) {
    if (!ctx.signal.aborted) count(click);
  },
  async publish(click) {
    await this.producer.publish('onward', click);
    count(click);
  },
  async wait(click) {
    await sleep(WAIT_MS);
    count(click);
  },
  async log(click, ctx) {
    ctx.log.info({ url: click.url }, 'counted');
    count(click);
  },
  async http(click, ctx) {
    await post(upstream, click, ctx.signal);
    count(click);
  },
};
const tally = { calls: 0 };
const dedupe = Dedupe({ key: (click) => click.id, window: DEDUPE_MS });
const DECORATORS = {
  dedupe,
  farRedis: dedupe,
  concurrency: Concurrency({ limit: 1, key: (click) => click.user }),
  keyed: RateLimit({ limit: RATE_LIMIT.limit, per: RATE_LIMIT.perMs, key: (click) => click.user }),
  interceptor: UseInterceptors({ intercept: (_, next) => next.handle().pipe(tap(() => tally.calls++)) }),
};

class CountClicks {}
CountClicks.prototype.handle = HANDLERS[job] ?? (async (click) => count(click));
Inject(Producer)(CountClicks.prototype, 'producer');
for (const decorate of [
  Handler({ topic: 'clicks', channel: 'count' }),
  Validate(schemaOf(job, { exactIds: true })),
  DECORATORS[job],
])
  decorate?.(CountClicks);

class AppModule {}
const nsq = { nsqd, ...(job === 'deflate' && { compression: 'deflate' }) };
const imports = [QueueReaderModule.forRoot({ name: 'bench', nsq, redis, statsd })];
Module({ imports, providers: [CountClicks] })(AppModule);
await runQueueReader(AppModule);
