import {
  BadRequestException,
  NotFoundException,
  ParseArrayPipe,
  UnprocessableEntityException,
  UseFilters,
  UsePipes,
  ValidationPipe,
} from '@nestjs/common';
import { IsInt, Min } from 'class-validator';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { Batch, drop, finish, Handler, Validate } from '../../src/index.js';
import { handlerOf, ID, kit } from '../reader/support.js';

const JOBS = { topic: 'jobs', channel: 'work' };

class Job {
  @IsInt()
  @Min(1)
  n: number;
}

test("ValidationPipe checks the parameter's class, and what it refuses is invalid", async () => {
  const seen = [];
  @Handler(JOBS)
  class Work {
    @UsePipes(new ValidationPipe({ transform: true }))
    handle(job: Job) {
      seen.push(job);
    }
  }
  const app = await kit(Work);
  for (let count = 0; count < 30; count++) {
    expect(await app.deliver(ID, { n: 0 })).toMatchObject({
      outcome: 'deadLettered',
      reason: 'invalid body: n must not be less than 1',
    });
  }
  expect(app.status(ID)).toMatchObject({ holds: [], counts: { failed: 0, invalid: 30, deadLettered: 30 } });
  await app.deliver(ID, { n: 1 });
  expect(seen).toStrictEqual([Object.assign(new Job(), { n: 1 })]);
});

test.each([
  ['pipe', new BadRequestException(), 'deadLettered'],
  ['pipe', new UnprocessableEntityException({ message: { n: ['too low'] } }), 'deadLettered'],
  ['pipe', new NotFoundException(), 'requeued'],
  ['pipe', new Error('no database'), 'requeued'],
  ['handler', new BadRequestException(), 'requeued'],
])('a %s that throws %s has the message %s', async (thrower, error, outcome) => {
  const step = (name) => (job) => (name === thrower ? Promise.reject(error) : job);
  const app = await kit(handlerOf(step('handler'), [UsePipes({ transform: step('pipe') })]));
  expect((await app.deliver(ID, {})).outcome).toBe(outcome);
});

test.each([
  ['whenInvalid says so', [Validate(z.unknown(), { whenInvalid: 'drop' })], 'work'],
  ['the channel is ephemeral', [], 'work#ephemeral'],
])('a refused message is dropped where %s', async (_, decorators, channel) => {
  const pipes = UsePipes(new ValidationPipe({ expectedType: Job }));
  const app = await kit(handlerOf(vi.fn(), [pipes, ...decorators], { channel }));
  expect((await app.deliver(`jobs/${channel}`, {})).outcome).toBe('dropped');
});

test("a filter sees the pipe's exception, and may give another outcome", async () => {
  const pipe = new ValidationPipe({ expectedType: Job });
  const filter = { catch: (error) => drop(error.name) };
  const app = await kit(handlerOf(vi.fn(), [UsePipes(pipe), UseFilters(filter)]));
  expect(await app.deliver(ID, {})).toMatchObject({ outcome: 'dropped', reason: 'BadRequestException' });
});

test.each([
  [() => {}, ['finished', 'deadLettered', 'finished']],
  [() => [finish(), drop('no')], ['finished', 'deadLettered', 'dropped']],
])('the rest of a batch does not pay for an item that a pipe refuses (%#)', async (result, outcomes) => {
  const handle = vi.fn(result);
  const decorators = [Batch({ size: 3, wait: '1s' }), UsePipes(new ParseArrayPipe({ items: Job }))];
  const app = await kit(handlerOf(handle, decorators));
  const ends = await Promise.all([1, 0, 2].map((n) => app.deliver(ID, { n })));
  expect(ends.map(({ outcome }) => outcome)).toEqual(outcomes);
  const [[jobs, { messages }]] = handle.mock.calls;
  expect(jobs).toEqual([{ n: 1 }, { n: 2 }]);
  expect(messages.map(({ body }) => `${body}`)).toEqual(['{"n":1}', '{"n":2}']);
});

test('a ValidationPipe that could check nothing stops the start', async () => {
  @Handler(JOBS)
  @UsePipes(ValidationPipe)
  class OnTheClass {
    handle(job: Job) {
      return job;
    }
  }
  await expect(kit(OnTheClass)).rejects.toThrow(/OnTheClass.handle .* Put @UsePipes on the method/);

  @Handler(JOBS)
  @Batch({ size: 2, wait: '1s' })
  class Batched {
    @UsePipes(ValidationPipe)
    handle(jobs: Job[]) {
      return jobs;
    }
  }
  await expect(kit(Batched)).rejects.toThrow(/Batched.handle .* ParseArrayPipe/);
});

test.each([
  [
    [2, 1],
    ['requeued', 'requeued'],
  ],
  [
    [2, 0, 1],
    ['requeued', 'requeued', 'requeued'],
  ],
])(
  "outcomes for a pipe's copy of %j, which the handler has sorted, finish nothing",
  async (numbers, outcomes) => {
    const handle = (jobs) =>
      jobs.sort((a, b) => a.n - b.n).map(({ n }) => (n === 1 ? drop('refused') : finish()));
    const decorators = [
      Batch({ size: numbers.length, wait: '1s' }),
      UsePipes(new ParseArrayPipe({ items: Job })),
    ];
    const app = await kit(handlerOf(handle, decorators));
    const ends = await Promise.all(numbers.map((n) => app.deliver(ID, { n })));
    expect(ends.map(({ outcome }) => outcome)).toEqual(outcomes);
    expect(ends[0].error.message).toContain('changed the order of its items');
  },
);
