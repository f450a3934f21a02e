// What Nest offers on a provider either works on a handler, or stops the start.
import {
  Body,
  Inject,
  Injectable,
  Module,
  ParseIntPipe,
  Query,
  Scope,
  SetMetadata,
  UseGuards,
  UseInterceptors,
  UsePipes,
  ValidationPipe,
  createParamDecorator,
  Headers,
  StandardSchemaValidationPipe,
  ParseArrayPipe,
} from '@nestjs/common';
import { NestFactory, Reflector, REQUEST } from '@nestjs/core';
import { IsInt } from 'class-validator';
import { lastValueFrom, of } from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { Batch, Handler, QueueReaderModule, Timed } from '../../src/index.js';
import { QueueReaderTestingModule, TestReader } from '../../src/testing/index.js';
import { handlerOf, ID, kit } from '../reader/support.js';

const JOBS = { topic: 'jobs', channel: 'work' };
const Field = createParamDecorator((name, context) => context.switchToRpc().getData()[name]);
const Whole = createParamDecorator(async (_, context) => context.getArgByIndex(0));

class Deny {
  canActivate() {
    return false;
  }
}

class Job {
  @IsInt()
  n: number;
}

describe("a method's guard is asked", () => {
  @Injectable()
  class Roles {
    constructor(private readonly reflector: Reflector) {}

    canActivate(context) {
      return context.getArgByIndex(0).role === this.reflector.get('role', context.getHandler());
    }
  }

  it.each([Scope.DEFAULT, Scope.REQUEST])(
    'though the constructor binds the method (scope %i)',
    async (scope) => {
      const handled = vi.fn();
      class Base {
        @UseGuards(Roles)
        @SetMetadata('role', 'admin')
        handle(job) {
          handled(job);
        }
      }
      @Handler(JOBS)
      @Injectable({ scope })
      class Work extends Base {
        constructor() {
          super();
          this.handle = this.handle.bind(this);
        }
      }
      const app = await kit(Work);
      expect((await app.deliver(ID, {})).outcome).toBe('deadLettered');
      expect((await app.deliver(ID, { role: 'admin' })).outcome).toBe('finished');
      expect(handled.mock.calls).toEqual([[{ role: 'admin' }]]);
    },
  );

  it('and its 403 is a refusal though it comes from another copy of @nestjs/common', async () => {
    const error = Object.assign(new Error('no'), { getStatus: () => 403, getResponse: () => 'no' });
    const app = await kit(handlerOf(vi.fn(), [UseGuards({ canActivate: () => Promise.reject(error) })]));
    expect((await app.deliver(ID, {})).outcome).toBe('deadLettered');
  });
});

describe('parameter decorators', () => {
  it('pick their values and run their pipes, and the next parameter gets the context', async () => {
    const handled = vi.fn();
    @Handler(JOBS)
    class Work {
      handle(@Field('id', ParseIntPipe) id: number, @Body('name') name: string, @Body() all, ctx) {
        handled(id, name, all, ctx.topic);
      }
    }
    const app = await kit(Work);
    await app.deliver(ID, { id: '7', name: 'a' });
    expect(await app.deliver(ID, { id: 'seven' })).toMatchObject({
      outcome: 'deadLettered',
      reason: expect.stringContaining('numeric string is expected'),
    });
    expect(handled.mock.calls).toEqual([[7, 'a', { id: '7', name: 'a' }, 'jobs']]);
  });

  it('leave the payload and the context where they were', async () => {
    const handled = vi.fn();
    @Handler(JOBS)
    class Work {
      // @Headers() is recorded as @Ctx() of @nestjs/microservices is.
      handle(job, @Headers() ctx, @Field('n') n) {
        handled(job, ctx.topic, n);
      }
    }
    await (await kit(Work)).deliver(ID, { n: 1 });
    expect(handled.mock.calls).toEqual([[{ n: 1 }, 'jobs', 1]]);
  });

  it('get a request-scoped pipe for each message', async () => {
    const handled = vi.fn();
    @Injectable()
    class WithId {
      constructor(@Inject(REQUEST) private readonly ctx) {}

      transform(value, { type, data }) {
        return [value, type, data, this.ctx.id];
      }
    }
    @Handler(JOBS)
    class Work {
      handle(@Field('n', WithId) n, ctx) {
        handled(n, ctx.id);
      }
    }
    await (await kit(Work)).deliver(ID, { n: 1 });
    const [[n, id]] = handled.mock.calls;
    expect(n).toEqual([1, 'custom', 'n', id]);
  });

  it("don't turn Nest's validation pipes off", async () => {
    @Injectable()
    class Work {
      @Handler(JOBS)
      @UsePipes(ValidationPipe)
      byClass(@Whole() job: Job) {
        return job;
      }

      @Handler({ ...JOBS, channel: 'schema' })
      @UsePipes(StandardSchemaValidationPipe)
      bySchema(@Body({ schema: z.object({ n: z.int() }) }) job) {
        return job;
      }
    }
    const app = await kit(Work);
    for (const id of [ID, 'jobs/schema']) {
      expect((await app.deliver(id, { n: 'one' })).outcome).toBe('deadLettered');
      expect((await app.deliver(id, { n: 1 })).outcome).toBe('finished');
    }
  });

  it('spare the rest of a batch', async () => {
    const handled = vi.fn();
    @Handler(JOBS)
    @Batch({ size: 2, wait: '1s' })
    class Work {
      handle(@Body(new ParseArrayPipe({ items: Job })) jobs: Job[], ctx) {
        handled(jobs, ctx.messages.length);
      }
    }
    const app = await kit(Work);
    const ends = await Promise.all(['one', 2].map((n) => app.deliver(ID, { n })));
    expect(ends.map(({ outcome }) => outcome)).toEqual(['deadLettered', 'finished']);
    expect(handled.mock.calls).toEqual([[[{ n: 2 }], 1]]);
  });
});

it('a factory that injects a request-scoped provider makes the handler for each message', async () => {
  const seen = [];
  @Handler(JOBS)
  class Work {
    constructor(private readonly request) {}

    handle(_, ctx) {
      seen.push(this.request === ctx);
    }
  }
  const app = await kit({ provide: Work, inject: [REQUEST], useFactory: (request) => new Work(request) });
  await Promise.all([app.deliver(ID, {}), app.deliver(ID, {})]);
  expect(seen).toEqual([true, true]);
});

describe('what Nest would ignore stops the start', () => {
  @Handler(JOBS)
  class OnProperty {
    @UseGuards(Deny)
    handle = () => {};
  }
  @Handler(JOBS)
  @Injectable({ scope: Scope.REQUEST })
  class ForHttp {
    handle(_, @Query('page') page) {
      return page;
    }
  }
  @Handler(JOBS)
  class Unchecked {
    handle(@Body({ schema: z.string() }) job) {
      return job;
    }
  }
  @Handler(JOBS)
  @UsePipes(ValidationPipe)
  @Injectable({ scope: Scope.REQUEST })
  class NoClass {
    handle() {}
  }
  @Handler(JOBS)
  class Generator {
    async *handle() {}
  }
  @Injectable()
  class TimedProperty {
    @Timed()
    load = () => {};
  }
  const Guarded = handlerOf(vi.fn(), [UseGuards(Deny)]);
  const Intercepted = handlerOf(vi.fn(), [
    UseInterceptors(
      class Audit {
        intercept() {}
      },
    ),
  ]);
  @Handler(JOBS)
  class Hidden {
    handle() {}
  }

  it.each([
    [OnProperty, 'OnProperty has @UseGuards on a property'],
    [ForHttp, 'ForHttp.handle has @Query() on parameter 2'],
    [Unchecked, 'has a schema on parameter 1 that nothing would check'],
    [NoClass, 'NoClass.handle has a ValidationPipe that would check nothing'],
    [Generator, 'Generator.handle is a generator'],
    [TimedProperty, 'TimedProperty.load has @Timed, and is a property'],
    [
      { provide: Guarded, useFactory: () => new Guarded() },
      'Work.handle has Deny in @UseGuards, and Nest has not built it',
    ],
    [{ provide: 'work', useValue: new Intercepted() }, 'has Audit in @UseInterceptors'],
    [{ provide: 'work', useValue: Hidden }, 'The provider work gives the class Hidden itself'],
    [{ provide: 'work', inject: [REQUEST], useFactory: () => new Hidden() }, 'Write provide: Hidden'],
  ])('%#', async (provider, message) => {
    await expect(kit(provider)).rejects.toThrow(message);
  });
});

describe('@Timed', () => {
  /** As @nestjs/observe does: Nest holds the Proxy, and methods run on the instance. */
  const instanceDecorator = (instance) =>
    typeof instance !== 'object' || instance === null || instance instanceof TestReader
      ? instance
      : new Proxy(instance, {
          get: (target, key) =>
            typeof target[key] === 'function' && key !== 'constructor'
              ? target[key].bind(target)
              : target[key],
        });

  it('records a method of a provider that Nest holds a Proxy of, and a guard is still asked', async () => {
    @Injectable()
    class Prices {
      @Timed()
      load() {}
    }
    @Handler(JOBS)
    class Work {
      constructor(private readonly prices: Prices) {}

      @UseGuards({ canActivate: (context) => context.getArgByIndex(0).allowed })
      handle() {
        this.prices.load();
      }
    }
    @Module({
      imports: [QueueReaderModule.forRoot({ name: 'shop' }), QueueReaderTestingModule],
      providers: [Work, Prices],
    })
    class App {}
    const app = await NestFactory.createApplicationContext(App, {
      logger: false,
      abortOnError: false,
      instrument: { instanceDecorator },
    });
    onTestFinished(() => app.close());
    const queue = app.get(TestReader);
    expect((await queue.deliver(ID, { allowed: false })).outcome).toBe('deadLettered');
    await queue.deliver(ID, { allowed: true });
    expect(queue.metrics().filter(({ name }) => name === 'Prices.load')).toHaveLength(1);
  });

  it('records each subscription to an Observable, of a frozen provider too', async () => {
    @Injectable()
    class Prices {
      constructor() {
        Object.freeze(this);
      }

      @Timed()
      load() {
        return of(1);
      }
    }
    const app = await kit([Prices, handlerOf(vi.fn())]);
    const timings = () => app.metrics().filter(({ name }) => name === 'Prices.load');
    const prices = app.get(Prices).load();
    expect(timings()).toHaveLength(0);
    expect([await lastValueFrom(prices), await lastValueFrom(prices)]).toEqual([1, 1]);
    expect(timings()).toHaveLength(2);
  });
});
