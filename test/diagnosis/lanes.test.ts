import { expect, test } from 'vitest';
import { sharesOf } from '../../src/operations/diagnosis/wording.js';
import { clicks, instance, observe } from './support.js';

const lane = (number, channel) => ({
  topic_name: `clicks.count.lane${number}`,
  channels: [{ channel_name: 'lane', client_count: 1, ...channel }],
});
const fair = (heaviest, more) => ({
  lanes: 8,
  heavyKeys: heaviest.length,
  heaviest: heaviest.map(([key, lane, messages]) => ({ key, lane, messages })),
  ...more,
});
const disabling = (key) => () => ({ disabledKeys: [{ reader: 'clicks/count', keys: [{ key, by: 'kim' }] }] });
const IDLE = { rate: 0, idleMs: 600_000 };

test('lanes are part of their reader, and a move is neither in nor out', async () => {
  // 1,000 a second come in and are moved, and 10 are finished.
  const at = (s) => [
    [
      ...clicks({ message_count: 1000 * s }),
      ...(s ? [lane(3, { depth: 990 * s - 5, deferred_count: 5 })] : []),
    ],
  ];
  const reader = instance({ fair: fair([['acme', 3, 69_000]]), lagMs: 65_000 });
  const { channels, topics, total, dead, findings } = await observe(at, [reader]);
  const flow = { depth: 69_295, rateIn: 1000, rateOut: 10 };
  expect(channels).toMatchObject([
    { id: 'clicks/count', ...flow, laneDepth: 69_295, replayDepth: 0, deferred: 5 },
  ]);
  expect([total, dead]).toEqual([flow, []]);
  expect(topics).toMatchObject([{ depth: 69_295 }, { reader: 'clicks/count' }]);
  expect(findings).toMatchObject([
    {
      title: 'Behind',
      why: expect.stringContaining('"acme" (about 69,000)'),
      runbook: 'One tenant floods a reader',
    },
  ]);
});

test.each([
  ['is counted', [['acme', 0, 14_000]]],
  ['is not among the heaviest', []],
])("a disabled key's backlog that %s is not Behind or Not moving", async (_, heaviest) => {
  const holds = [{ by: 'disabledKey', reason: '1 key is disabled' }];
  const reader = instance({ fair: fair(heaviest), holds, lagMs: 300_000 }, IDLE);
  const at = () => [[...clicks(), lane(0, { depth: 15_000 })]];
  const { said, findings, channels } = await observe(at, [reader], undefined, disabling('acme'));
  expect(said).toEqual(['warning clicks/count Key disabled: The key "acme" is disabled by kim.']);
  expect([findings[0].waiting, channels[0].depth, channels[0].forecast]).toEqual([15_000, 15_000, undefined]);
});

test('a disabled key does not hide that another is stuck', async () => {
  const reader = instance(
    {
      fair: fair([
        ['acme', 0, 900],
        ['globex', 1, 50],
      ]),
    },
    IDLE,
  );
  const at = () => [[...clicks(), lane(0, { depth: 900 }), lane(1, { depth: 50 })]];
  const { findings } = await observe(at, [reader], undefined, disabling('acme'));
  expect(findings.map(({ title }) => title)).toEqual(['Not moving', 'Key disabled']);
});

test.each([
  [{ handBackRate: 500 }, []],
  [{ rate: 500, idleMs: 0 }, []],
  [{}, ['Not moving']],
])('messages that go back to wait for their time, at %j, give %j', async (activity, titles) => {
  const at = (s) => [clicks({ message_count: 1e5, depth: 1e5 - 500 * s, deferred_count: 500 * s })];
  const { findings } = await observe(at, [instance({}, { ...IDLE, ...activity })]);
  expect(findings.map(({ title }) => title)).toEqual(titles);
});

test.each([
  ['no @Fair', [instance({}, IDLE)], 1, /^critical .* Lanes unread: No instance has @Fair.*return-lanes/],
  ['fewer lanes', [instance({ fair: fair([], { lanes: 2 }) }, IDLE)], 1, /Lanes unread: .*lanes: 6 /],
  ['no report', [], 1, /^warning .* Lanes unread: No consumer/],
  ['no consumer', [], 0, /No consumer: Nothing is connected/],
])('a lane with messages and %s is one finding', async (_, instances, client_count, text) => {
  const at = () => [[...clicks({ client_count }), lane(5, { depth: 70, client_count: 0 })]];
  const { said, findings } = await observe(at, instances);
  expect([said, findings[0].waiting]).toEqual([[expect.stringMatching(text)], 70]);
});

test('suggests more lanes when keys share them', async () => {
  const { said } = await observe(() => [clicks()], [instance({ fair: fair([], { heavyKeys: 20 }) })]);
  expect(said).toEqual([expect.stringMatching(/20 heavy keys share 8 lanes.*lanes: 32/)]);
});

test('says first that maxPostponed is reached', async () => {
  const holds = [
    { by: 'slowDown', reason: 'for a key' },
    { by: 'postponed', reason: 'maxPostponed is reached. @Fair lets the others pass' },
  ];
  const reader = instance({ holds, problems: ['something else'] }, IDLE);
  const { said } = await observe(() => [clicks({ depth: 500 })], [reader]);
  expect(said[0]).toMatch(/Flooded: Held by too many postponed messages: maxPostponed .* @Fair/);
});

test('tells superseded messages from duplicates, and from other skipped ones', async () => {
  const outcomes = { finished: 10, skipped: 90, superseded: 65, duplicates: 20 };
  const { fleet } = await observe(() => [clicks()], [instance({}, { outcomes })], [0]);
  const shares = sharesOf(fleet.readers[0].outcomes).map(({ text }) => text);
  expect(shares).toEqual(['65% superseded', '20% duplicates', '10% finished', '5% skipped']);
});
