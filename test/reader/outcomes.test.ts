import { defer, of, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import {
  Backoff,
  deadLetter,
  drop,
  finish,
  PermanentError,
  requeue,
  Retry,
  Toggle,
  Validate,
} from '../../src/index.js';
import { aborted, handlerOf, ID, kit, latch } from './support.js';

const failing = () => {
  throw new Error('upstream is down');
};

describe('what a handler gives back', () => {
  it.each([
    [undefined, { outcome: 'finished' }],
    [finish(), { outcome: 'finished' }],
    [{ name: 'dropped', reason: 'looks like an outcome' }, { outcome: 'finished' }],
    [[{ id: 1 }, { id: 2 }], { outcome: 'finished' }],
    [drop('bot'), { outcome: 'dropped', reason: 'bot' }],
    [deadLetter('odd'), { outcome: 'deadLettered', reason: 'odd' }],
    [requeue({ delay: '1.5s' }), { outcome: 'requeued', delay: 1500 }],
  ])('%j is no failure', async (value, expected) => {
    for (const handle of [() => value, async () => value, async () => of(value)]) {
      const app = await kit(handlerOf(handle));
      expect(await app.deliver(ID, {})).toEqual({ ...expected, attempts: 1 });
      expect(app.status(ID).counts).toMatchObject({ received: 1, [expected.outcome]: 1, failed: 0 });
    }
  });

  it('subscribes to an Observable, whose error is a failure', async () => {
    const error = new Error('502');
    const app = await kit(handlerOf(() => defer(() => throwError(() => error))));
    expect(await app.deliver(ID, {})).toMatchObject({ outcome: 'requeued', error });
  });

  it.each([
    undefined,
    null,
    'text',
    Object.create(null),
    {
      toString: failing,
      get message() {
        return failing();
      },
    },
  ])('takes anything thrown as a failure (%#)', async (thrown) => {
    const app = await kit(handlerOf(() => Promise.reject(thrown), [Retry({ maxAttempts: 2 })]));
    expect(await app.deliverUntilDone(ID, {})).toMatchObject({ outcome: 'deadLettered', attempts: 2 });
    expect(app.status(ID).counts.failed).toBe(2);
  });
});

describe('retries', () => {
  it.each([1, 3])('runs a failing message exactly %i times, then dead-letters it', async (maxAttempts) => {
    const handle = vi.fn(failing);
    const app = await kit(handlerOf(handle, [Retry({ maxAttempts })]));
    const result = await app.deliverUntilDone(ID, { n: 1 });
    expect(result).toMatchObject({ outcome: 'deadLettered', attempts: maxAttempts });
    expect(handle).toHaveBeenCalledTimes(maxAttempts);
    expect(app.deadLetters).toEqual([{ reader: ID, reason: result.reason, body: Buffer.from('{"n":1}') }]);
  });

  it('doubles the delay within a fifth, up to maxDelay, for nearly two hours in all', async () => {
    const app = await kit(handlerOf(failing, [Backoff(false)]));
    let total = 0;
    for (let attempts = 1; attempts < 20; attempts++) {
      const { delay } = await app.deliver(ID, {}, { attempts });
      const base = Math.min(600_000, 1000 * 2 ** (attempts - 1));
      expect(delay).toBeGreaterThanOrEqual(base * 0.8);
      expect(delay).toBeLessThanOrEqual(Math.min(600_000, base * 1.2));
      total += delay;
    }
    expect(total / 3_600_000).toBeGreaterThan(1.4);
    expect((await app.deliver(ID, {}, { attempts: 20 })).outcome).toBe('deadLettered');
  });

  it('lets requeue() exhaust a message, and a late success finish it', async () => {
    const app = await kit(
      handlerOf(({ ok }) => (ok ? finish() : requeue()), [Retry({ maxAttempts: 3, whenExhausted: 'drop' })]),
    );
    expect(await app.deliver(ID, {}, { attempts: 3 })).toMatchObject({
      outcome: 'dropped',
      reason: 'requeued on attempt 3 of 3',
    });
    expect((await app.deliver(ID, { ok: true }, { attempts: 9 })).outcome).toBe('finished');
  });

  it('skips the retries for a PermanentError', async () => {
    class Gone extends PermanentError {}
    const app = await kit(handlerOf(() => Promise.reject(new Gone('no such user'))));
    expect(await app.deliver(ID, {})).toMatchObject({ outcome: 'deadLettered', reason: 'no such user' });
  });

  it('lets decide choose, at once or later, and falls back when it says nothing or throws', async () => {
    const choices = {
      drop: () => drop('gone'),
      later: async () => requeue({ delay: 7 }),
      nothing() {},
      throws: failing,
    };
    const decide = (error, ctx) => (expect(ctx.signal.aborted).toBe(false), choices[error.message]());
    const app = await kit(
      handlerOf(
        ({ choice }) => Promise.reject(new Error(choice)),
        [Retry({ decide, delay: 0, maxAttempts: 2 })],
      ),
    );
    expect(await app.deliver(ID, { choice: 'drop' })).toMatchObject({ outcome: 'dropped', reason: 'gone' });
    expect(await app.deliver(ID, { choice: 'later' })).toMatchObject({ outcome: 'requeued', delay: 7 });
    expect((await app.deliver(ID, { choice: 'later' }, { attempts: 2 })).outcome).toBe('deadLettered');
    expect(await app.deliver(ID, { choice: 'nothing' })).toMatchObject({ outcome: 'requeued', delay: 0 });
    expect(await app.deliver(ID, { choice: 'throws' })).toMatchObject({ outcome: 'requeued', delay: 0 });
  });

  it('ends a message that may be killing the process without running it, unless requeues are routine', async () => {
    const handle = vi.fn();
    const retry = Retry({ maxAttempts: 3, whenExhausted: 'drop' });
    const app = await kit(handlerOf(handle, [retry]));
    expect((await app.deliver(ID, {}, { attempts: 21 })).outcome).toBe('deadLettered');
    expect(handle).not.toHaveBeenCalled();
    expect((await app.deliver(ID, {}, { attempts: 20 })).outcome).toBe('finished');
    const routine = await kit(handlerOf(handle, [retry, Toggle({ whenDisabled: 'requeue' })]));
    expect((await routine.deliver(ID, {}, { attempts: 500 })).outcome).toBe('finished');
  });

  it('drops by default on an ephemeral channel', async () => {
    const id = 'jobs/work#ephemeral';
    const app = await kit(
      handlerOf(failing, [Retry({ maxAttempts: 1 }), Validate(z.object({}))], { channel: 'work#ephemeral' }),
    );
    for (const body of [{}, 'null', '{']) expect((await app.deliver(id, body)).outcome).toBe('dropped');
  });
});

describe('timeouts', () => {
  it('aborts the signal and fails the attempt', async () => {
    const app = await kit(handlerOf((_, ctx) => aborted(ctx.signal), [], { timeout: '10m' }));
    const result = app.deliver(ID, {});
    await app.advance('10m1s');
    expect(await result).toMatchObject({ outcome: 'requeued', error: { code: 'HANDLER_TIMEOUT' } });
    expect(app.status(ID)).toMatchObject({
      running: 0,
      stuck: 0,
      counts: { failed: 1, timedOut: 1, requeued: 1 },
    });
  });

  it('keeps the slot until the call settles, and ignores what it then gives', async () => {
    const release = latch();
    const handle = vi.fn(({ hang }) => (hang ? release.then(() => drop('late')) : undefined));
    const app = await kit(handlerOf(handle, [], { maxInFlight: 1 }));
    const first = app.deliver(ID, { hang: true });
    await app.advance('61s');
    expect((await first).outcome).toBe('requeued');
    expect(app.status(ID)).toMatchObject({ running: 1, stuck: 1, inFlight: 0 });
    expect(await app.deliver(ID, {})).toMatchObject({
      outcome: 'requeued',
      reason: expect.stringContaining('past its timeout'),
    });
    expect(handle).toHaveBeenCalledTimes(1);

    release.open();
    expect((await app.deliver(ID, {})).outcome).toBe('finished');
    expect(app.status(ID)).toMatchObject({ running: 0, stuck: 0, counts: { dropped: 0, received: 3 } });
  });
});

describe('logs', () => {
  it('carry the reader, id and attempt, and never the body', async () => {
    const app = await kit(
      handlerOf(
        (_, ctx) => (ctx.log.info({ ctx }, 'mine'), failing()),
        [Validate(z.object({ a: z.string() }))],
      ),
    );
    await app.deliver(ID, { a: 'hunter2' }, { attempts: 2 });
    await app.deliver(ID, 'hunter2 is not JSON');
    await app.deliver(ID, { a: { password: 'hunter2' } });
    const fields = { reader: ID, id: '0000000000000001', attempts: 2 };
    expect(app.lines.slice(0, 2)).toMatchObject([
      { ...fields, msg: 'mine' },
      { ...fields, msg: 'Requeued after a failure', err: { message: 'upstream is down' } },
    ]);
    expect(app.lines).toHaveLength(4);
    expect(JSON.stringify(app.lines)).not.toContain('hunter2');
  });

  it('summarise a storm of one error', async () => {
    const app = await kit(
      handlerOf(({ n }) => Promise.reject(new Error(`order ${n + 1000} failed`)), [Backoff(false)]),
    );
    for (let n = 0; n < 200; n++) await app.deliver(ID, { n });
    await app.close();
    const summarised = app.lines.reduce((sum, line) => sum + (line.suppressed ?? 1), 0);
    expect(app.lines.length).toBeLessThan(20);
    expect(summarised).toBe(200);
  });
});
