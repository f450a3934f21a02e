import { describe, expect, it } from 'vitest';
import { describeHold } from '../../src/operations/fleet/holds.js';
import { deadLetterTopics } from '../../src/formats/dead-letter.js';
import { HOLD_NAMES } from '../../src/reader-status.js';
import { readerStatus } from '../support/reader-status.js';
import { clicks, instance, observe } from './support.js';

const draining = (second) => [clicks({ message_count: 9000, depth: 9000 - second * 10 })];
const growing = (second) => [clicks({ message_count: 500 + second * 30, depth: 500 + second * 20 })];
const still = () => [clicks({ depth: 5, in_flight_count: 2 })];
const held = (by, reason = 'a reason') => ({ state: 'held', holds: [{ by, reason }] });

describe('what nsqd shows', () => {
  it.each([
    ['critical clicks No channel', () => [[{ topic_name: 'clicks', depth: 1 }]]],
    ['warning clicks Paused', () => [[{ topic_name: 'clicks', paused: true }]]],
    [
      'critical clicks/count Paused: nsqd delivers nothing on n1',
      () => [clicks(), clicks({ paused: true, depth: 1 })],
    ],
    [
      'No consumer: Nothing is connected to this channel on n1.',
      () => [clicks(), clicks({ depth: 1, client_count: 0 })],
    ],
    ['Not moving: Its consumers have finished nothing for a minute. They hold 2', still],
    ['Behind: 30 a second come in and 10 go out, so the backlog is growing.', growing],
  ])('says "%s"', async (expected, at) => {
    expect((await observe(at)).said).toEqual([expect.stringContaining(expected)]);
  });

  it('waits a minute before it calls a backlog still', async () => {
    expect((await observe(still, [], [0, 25, 50])).said).toEqual([]);
  });

  it('counts replays in the depth, and dead letters apart, whatever their topics are called', async () => {
    const { dead, replay } = deadLetterTopics('web.clicks', 'count');
    const own = {
      topic_name: 'web.clicks',
      channels: [{ channel_name: 'count', client_count: 1, depth: 10 }],
    };
    const nodes = [
      [own, { topic_name: replay, channels: [{ channel_name: 'replay', depth: 1 }] }],
      [
        { topic_name: replay, depth: 4 },
        { topic_name: dead, channels: [{ channel_name: 'dead', depth: 3 }] },
      ],
    ];
    expect(await observe(() => nodes, [], [0])).toMatchObject({
      total: { depth: 15 },
      channels: [{ id: 'web.clicks/count', depth: 15 }],
      dead: [{ id: 'web.clicks/count', dead: 3, replaying: 5 }],
      said: [expect.stringContaining('Replay waiting'), expect.stringContaining('Dead letters')],
    });
  });

  it.each([
    [true, false, 'Its replays are not paused.'],
    [false, true, 'Its replays are paused in nsqd.'],
  ])('tells of a channel (paused: %s) whose replays differ', async (own, paused, expected) => {
    const replay = { topic_name: 'clicks.count.replay', channels: [{ channel_name: 'replay', paused }] };
    expect((await observe(() => [[...clicks({ paused: own }), replay]])).said).toEqual([
      expect.stringContaining(expected),
    ]);
  });
});

describe('what readers report', () => {
  it('is nothing while a young backlog drains, even under a rate limit', async () => {
    expect(await observe(draining, [instance({ ...held('rateLimit'), lagMs: 59_000 })])).toMatchObject({
      said: [],
      channels: [{ rateIn: 0, rateOut: 10, forecast: { trend: 'shrinking', goneInMs: 830_000 } }],
    });
  });

  const invalid = { reasons: { deadLettered: 'n: expected string' } };
  const counts = { ...readerStatus().counts, deadLettered: 7 };
  it.each([
    ['critical clicks/count Handlers hang', draining, [instance({ stuck: 10 })]],
    [
      'critical clicks/count Handlers hang',
      draining,
      [instance({ stuck: 1, running: 1, callLimit: 1 }), instance({ callLimit: 1 })],
    ],
    [
      'warning clicks/count Handlers hang',
      draining,
      [instance({ stuck: 10, running: 10, callLimit: 10 }), instance({ callLimit: 10 })],
    ],
    [
      'Failing: 50% of its handler calls fail.',
      draining,
      [instance({}, { outcomes: { skipped: 2000, finished: 25, requeued: 25, failed: 25 } })],
    ],
    [
      'Timing out: 50% of its handler calls time out.',
      draining,
      [instance({}, { outcomes: { skipped: 2000, finished: 25, requeued: 25, failed: 25, timedOut: 25 } })],
    ],
    ['1 handler call is past its timeout', draining, [instance({ stuck: 1 })]],
    [
      'are dropped meanwhile',
      draining,
      [instance({ state: 'disabled', toggle: { keys: [], whenDisabled: 'drop' } })],
    ],
    [
      /Breaker open: Held by its circuit breaker: too many failed. Last error, \w+ ago: no database/,
      draining,
      [
        instance({
          ...held('breaker', 'too many failed'),
          lastError: { message: 'no database', at: Date.now() },
        }),
      ],
    ],
    [
      'Held: Held by aNewKind: a reason (on 1 of 2 instances).',
      draining,
      [instance(held('aNewKind')), instance()],
    ],
    ['Throttled: Held by a throttle: a reason.', draining, [instance(held('throttle'))]],
    ['Slowed down', draining, [instance(held('ramp')), instance(held('slowDown'))]],
    ['Held: Held by a busy process: a reason.', draining, [instance(held('eventLoop'))]],
    [
      'Timing out: 20% of its handler calls time out. It runs 10 of 10 possible calls, and each takes about 2.5s.',
      draining,
      [
        instance(
          { running: 10 },
          { rate: 4, outcomes: { finished: 8, requeued: 2, failed: 2, timedOut: 2 } },
        ),
      ],
    ],
    [/is growing. It runs 9 of 10 .* about 900ms/, growing, [instance({ lagMs: 61_000, running: 9 })]],
    ['On 1 of 1 instance: Letters are refused.', draining, [instance({ problems: ['letters are refused'] })]],
    [
      'warning clicks/count Cannot reach NSQ: 1 of 2 instances',
      draining,
      [instance({ reachable: false }), instance()],
    ],
    [
      '1 of 2 instances stopped reporting: web-1.',
      draining,
      [instance({}, {}, { silent: true }), instance()],
    ],
    [
      'Failing: 30% of its handler calls fail. Commonest error: 503',
      draining,
      [instance({ reasons: { failed: '503' } }, { outcomes: { finished: 70, requeued: 30, failed: 30 } })],
    ],
    [
      'critical clicks/count Dead-lettering: It dead-lettered 50% of its last 200 messages. Commonest reason: n: expected string',
      draining,
      [
        instance({ reasons: { deadLettered: 'rare' } }, { outcomes: { finished: 99, deadLettered: 1 } }),
        instance(invalid, { outcomes: { finished: 1, deadLettered: 99 } }),
      ],
    ],
    [
      'Dead-lettering: It dead-lettered 25%',
      draining,
      [instance({}, { outcomes: { finished: 75, deadLettered: 25, failed: 25 } })],
    ],
    [
      'warning clicks/count Dropping: It dropped <1% of',
      draining,
      [instance({}, { outcomes: { finished: 999, dropped: 1 } })],
    ],
    [
      'critical clicks/count Dropping: It dropped 100% of',
      draining,
      [instance({}, { outcomes: { dropped: 9 } })],
    ],
    [
      /Behind: It is handling messages that are 20m old.* will be gone in 1\dm/,
      draining,
      [instance({ lagMs: 1_200_000 })],
    ],
    ['so the backlog is growing', growing, [instance({ lagMs: 61_000 })]],
    ['Not moving', still, [instance({}, { idleMs: 61_000 })]],
    [
      "critical n7:4150 Node down: This nsqd has been out of its readers' reach for 9s",
      draining,
      [instance({}, { lostNodes: { 'n7:4150': 9000 } })],
    ],
    // An earlier release reports only totals, and only the rate of failures.
    [
      'It dead-lettered 100% of its last',
      draining,
      (second) => [instance({ counts: { ...counts, finished: 1e6, deadLettered: second * 10 } })],
    ],
    ['Failing: 30% of its handler calls fail.', draining, [instance({ counts }, { failureRate: 3 })]],
  ])('says "%s" after two readings, as after a minute of them', async (expected, at, instances) => {
    const match =
      typeof expected === 'string' ? expect.stringContaining(expected) : expect.stringMatching(expected);
    expect((await observe(at, instances, [0, 2])).said).toEqual([match]);
    expect((await observe(at, instances)).said).toEqual([match]);
  });

  it.each(HOLD_NAMES.filter((by) => by !== 'backoff'))('puts the hold %s in plain words', (by) => {
    expect(describeHold({ by, reason: 'why' })).toMatch(/^held by( [a-z']+){2,}: why$/);
  });

  it('does not call a node down that is listed, or that another instance reaches', async () => {
    const lostNodes = { 'n1:4150': 1, 'n7:4150': 1 };
    const instances = [instance({}, { lostNodes }), instance({ connections: ['n7:4150'] })];
    expect((await observe(() => [clicks(), []], instances)).said).toEqual([]);
  });
});
