import {
  Catch,
  Inject,
  Injectable,
  Module,
  Scope,
  SetMetadata,
  UnauthorizedException,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE, Reflector, REQUEST } from '@nestjs/core';
import { map, of } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { drop, Handler, Metrics, PermanentError, Producer, Retry, Timed } from '../../src/index.js';
import { handlerOf, ID, kit } from '../reader/support.js';

const JOBS = { topic: 'jobs', channel: 'work' };

describe('enhancers on a handler', () => {
  it('run in order, with the payload and the context as arguments', async () => {
    const seen = [];
    @Injectable()
    class Guard {
      constructor(private readonly reflector: Reflector) {}

      canActivate(context) {
        const [payload, ctx] = context.getArgs();
        seen.push([
          'guard',
          context.getType(),
          payload,
          ctx.topic,
          context.getClass().name,
          this.reflector.get('role', context.getHandler()),
        ]);
        return true;
      }
    }
    const interceptor = { intercept: (_, next) => (seen.push('interceptor'), next.handle().pipe(map(drop))) };
    @UseGuards(Guard)
    @Handler(JOBS)
    class Work {
      @UseInterceptors(interceptor)
      @Timed('work')
      @SetMetadata('role', 'admin')
      @UsePipes({ transform: async (job, { type }) => ({ ...job, type }) })
      handle(job, ctx) {
        seen.push([job, ctx.channel]);
        return 'from the handler';
      }
    }
    const app = await kit(Work);
    expect(await app.deliver(ID, { n: 1 })).toMatchObject({ outcome: 'dropped', reason: 'from the handler' });
    expect(seen).toEqual([
      ['guard', 'nsq', { n: 1 }, 'jobs', 'Work', 'admin'],
      'interceptor',
      [{ n: 1, type: 'body' }, 'work'],
    ]);
    expect(app.metrics().filter(({ name }) => name === 'work')).toHaveLength(1);
  });

  it.each([
    [() => false, 'deadLettered'],
    [() => of(false), 'deadLettered'],
    [() => Promise.reject(new UnauthorizedException()), 'deadLettered'],
    [() => Promise.reject(new Error('no database')), 'requeued'],
  ])(
    "take a guard's refusal as permanent, and its failure as a failure (%#)",
    async (canActivate, outcome) => {
      const handle = vi.fn();
      const app = await kit(handlerOf(handle, [UseGuards({ canActivate })]));
      const result = await app.deliver(ID, {});
      expect([result.outcome, result.error instanceof PermanentError]).toEqual([
        outcome,
        outcome === 'deadLettered',
      ]);
      expect(handle).not.toHaveBeenCalled();
    },
  );

  it('let a failure stand unless a filter returns an outcome', async () => {
    @Catch(RangeError)
    class Mends {
      async catch(error, host) {
        return drop(`${host.getType()}: ${error.message}`);
      }
    }
    @Catch(TypeError)
    class OnlyLogs {
      async catch() {
        return 'logged';
      }
    }
    const errors = { RangeError, TypeError, Error };
    const app = await kit(
      handlerOf(({ kind }) => Promise.reject(new errors[kind]('no')), [UseFilters(Mends, OnlyLogs)]),
    );
    expect(await app.deliver(ID, { kind: 'RangeError' })).toMatchObject({
      outcome: 'dropped',
      reason: 'nsq: no',
    });
    expect(await app.deliver(ID, { kind: 'TypeError' })).toMatchObject({
      outcome: 'requeued',
      error: expect.any(TypeError),
    });
    expect((await app.deliver(ID, { kind: 'Error' })).outcome).toBe('requeued');
  });

  it('leave out global ones, which expect HTTP', async () => {
    const http = vi.fn(() => drop('global'));
    const globals = [APP_GUARD, APP_INTERCEPTOR, APP_PIPE, APP_FILTER].map((provide) => ({
      provide,
      useValue: { canActivate: http, intercept: http, transform: http, catch: http },
    }));
    const app = await kit([
      handlerOf(() => Promise.reject(new Error('own')), [UseGuards({ canActivate: () => true })]),
      ...globals,
    ]);
    expect((await app.deliver(ID, {})).error.message).toBe('own');
    expect(http).not.toHaveBeenCalled();
  });
});

describe('providers', () => {
  it('are built per message where they are request-scoped, in each app alone', async () => {
    const seen = [];
    @Injectable({ scope: Scope.REQUEST })
    class Trace {
      constructor(@Inject(REQUEST) readonly ctx) {}

      @Timed()
      id() {
        return this.ctx.id;
      }
    }
    @Injectable()
    class Guard {
      constructor(private readonly trace: Trace) {}

      canActivate(context) {
        return this.trace.ctx === context.getArgByIndex(1);
      }
    }
    @Handler(JOBS)
    @UseGuards(Guard)
    class Work {
      constructor(private readonly trace: Trace) {}

      handle(_, ctx) {
        seen.push([this.trace, this.trace.id() === ctx.id]);
      }
    }
    const [closed, app] = [await kit([Work, Trace]), await kit([Work, Trace])];
    await closed.close();
    await Promise.all([app.deliver(ID, {}), app.deliver(ID, {})]);
    expect(seen.map(([, own]) => own)).toEqual([true, true]);
    expect(seen[0][0]).not.toBe(seen[1][0]);
    expect(app.metrics().filter(({ name }) => name === 'Trace.id')).toHaveLength(2);
    await expect(closed.deliver(ID, {})).rejects.toThrow('is stopped');
  });

  it('keep a scope that @Injectable gave them', async () => {
    const instances = new Set();
    @Handler(JOBS)
    @Injectable({ scope: Scope.REQUEST })
    class Work {
      handle() {
        instances.add(this);
      }
    }
    const app = await kit(Work);
    await Promise.all([app.deliver(ID, {}), app.deliver(ID, {})]);
    expect(instances.size).toBe(2);
  });

  it('may have several handlers as methods, with inherited policies, and inject what the module offers', async () => {
    @Retry({ maxAttempts: 2 })
    class Base {}
    @Injectable()
    class Shop extends Base {
      constructor(
        private readonly producer: Producer,
        private readonly metrics: Metrics,
      ) {
        super();
      }

      @Handler({ topic: 'orders', channel: 'bill' })
      async bill(order) {
        this.metrics.increment('billed', 2, { kind: 'card' });
        await this.producer.publish('invoices', { id: await this.price(order) }, { delay: '5s' });
      }

      @Handler({ topic: 'orders', channel: 'ship' })
      ship() {
        throw new Error('no van');
      }

      @Timed('pricing', { tags: { tier: 'gold' } })
      async price({ id }) {
        return id;
      }
    }
    const app = await kit(Shop);
    await app.deliver('orders/bill', '{"id":9007199254740993}');
    expect(app.published).toMatchObject([
      { topic: 'invoices', json: { id: 9007199254740993n }, delay: 5000 },
    ]);
    expect((await app.deliverUntilDone('orders/ship', {})).attempts).toBe(2);
    expect(app.metrics().filter(({ name }) => !name.startsWith('queuereader.'))).toMatchObject([
      { type: 'counter', name: 'billed', value: 2, tags: { kind: 'card' } },
      { type: 'timer', name: 'pricing', tags: { tier: 'gold' } },
    ]);
  });

  it('can be overridden in any module, guards too', async () => {
    @Injectable()
    class Database {
      constructor() {
        throw new Error('A test must not connect');
      }
    }
    class Guard {
      canActivate = () => false;
    }
    @Handler(JOBS)
    @UseGuards(Guard)
    class Work {
      constructor(private readonly database: Database) {}

      handle(job) {
        this.database.save(job);
      }
    }
    @Module({ providers: [Work, Database] })
    class Feature {}
    const save = vi.fn();
    const overrides = [
      { provide: Database, useValue: { save } },
      { provide: Guard, useValue: { canActivate: () => true } },
    ];
    const app = await kit([], { imports: [Feature], overrides });
    await app.deliver(ID, { n: 1 });
    expect(save).toHaveBeenCalledWith({ n: 1 });
  });
});
