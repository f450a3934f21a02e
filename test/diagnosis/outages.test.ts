import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { clicks, instance, observe } from './support.js';

const every = (step, last) => Array.from({ length: last / step + 1 }, (_, index) => index * step);

describe('a backlog that comes in bursts', () => {
  /** A reader does 20 a second, and `size` arrive every 30 s. */
  const bursts = (size) => (second) => {
    const arrived = 5000 + size * Math.floor((second + 25) / 30);
    return [clicks({ message_count: arrived, depth: arrived - 20 * second })];
  };
  const forecastAt = async (at, second, instances = []) =>
    (await observe(at, instances, every(2, second))).channels[0].forecast;

  it('is never promised to go while it grows', async () => {
    for (const second of every(2, 100).slice(1)) {
      const expected =
        second >= 36
          ? { trend: 'growing', meanRateIn: 30 }
          : second < 6 || second > 16
            ? { tentative: true }
            : { trend: 'growing' };
      expect(await forecastAt(bursts(900), second), `at ${second} s`).toMatchObject(expected);
    }
  });

  it('is promised to go, at the mean rate, if it shrinks', async () => {
    expect(await forecastAt(bursts(300), 96)).toEqual({
      trend: 'shrinking',
      meanRateIn: 10,
      goneInMs: 428_000,
    });
  });

  it('is not promised to go because the minutes before it were quiet', async () => {
    const later = (second) => {
      if (second < 200) return [clicks({ message_count: second < 10 ? 0 : 100 })];
      const arrived = 900 * Math.floor((second - 170) / 30);
      return [clicks({ message_count: 100 + arrived, depth: arrived - 20 * (second - 198) })];
    };
    expect(await forecastAt(later, 220)).toMatchObject({ tentative: true });
    expect(await forecastAt(later, 250)).toEqual({ trend: 'growing', meanRateIn: 30 });
  });

  it('is not promised to go once its bursts have outgrown the reader', async () => {
    const larger = (second) => {
      const arrived = 5000 + 300 * Math.floor((second + 25) / 30) + (second >= 95 ? 2000 : 0);
      return [clicks({ message_count: arrived, depth: arrived - 20 * second })];
    };
    expect(await forecastAt(larger, 116)).toMatchObject({ tentative: true });
  });

  it('is promised to go a minute after a single flood', async () => {
    const flood = (second) => [clicks(second < 10 ? {} : { message_count: 9000, depth: 9200 - 20 * second })];
    expect(await forecastAt(flood, 60)).toMatchObject({ tentative: true });
    expect(await forecastAt(flood, 70)).toEqual({ trend: 'shrinking', goneInMs: 390_000 });
  });
});

describe('an outage of Redis', () => {
  const stuck = () => [clicks({ depth: 5 })];
  const fail = () => {
    throw new Error('Redis refused the connection.');
  };

  it('leaves a reader disabled that was, and warns against a restart', async () => {
    const reader = {
      ...(await observe(stuck, [instance()], [0])).fleet.readers[0],
      disabledBy: [{ key: 'k', name: 'clicks/count', by: 'kim' }],
    };
    const { said } = await observe(stuck, [], undefined, (second) =>
      second === 0 ? { readers: [reader] } : fail(),
    );
    expect(said[1]).toMatch(/^critical clicks\/count Disabled: .* disabled by kim. Don't restart it/);
  });

  it('does not advise a restart when nothing is known of the toggle', async () => {
    expect((await observe(stuck, [], undefined, fail)).said[1]).toMatch(
      /May be disabled: .* Don't restart it/,
    );
  });

  it('calls no reader silent as Redis returns', async () => {
    const silent = [instance({}, {}, { silent: true })];
    const { said } = await observe(
      () => [clicks()],
      silent,
      [0, 2],
      (second) => (second === 0 ? fail() : {}),
    );
    expect(said).toEqual(['warning Redis Awaiting reports: 1 reader has yet to report again.']);
  });

  it('says that Redis is slow when that holds the reports back', async () => {
    const now = vi.spyOn(performance, 'now').mockReturnValue(0);
    onTestFinished(() => now.mockRestore());
    const slowly = () => void now.mockReturnValue(4000);
    const { said } = await observe(() => [clicks()], [instance({}, {}, { silent: true })], [0], slowly);
    expect(said).toEqual([expect.stringContaining('Redis is slow: reading it took 4s.')]);
  });

  it('still names the toggle of a reader whose reports are late', async () => {
    const { fleet } = await observe(stuck, [instance({}, {}, { silent: true })], [0]);
    const readers = [{ ...fleet.readers[0], disabledBy: [{ key: 'k', name: 'clicks/count', by: 'kim' }] }];
    const saidWhile = async (filling) => (await observe(stuck, [], [0], () => ({ readers, filling }))).said;
    const disabled = 'critical clicks/count Disabled: Disabled by kim.';
    expect(await saidWhile(true)).toEqual([disabled, expect.stringContaining('Awaiting reports')]);
    expect(await saidWhile(false)).toEqual([disabled, expect.stringContaining('Silent')]);
  });
});

it('says when the nodes that had a topic are all down', async () => {
  const { said } = await observe(
    () => [],
    [instance({ connections: [] }, { lostNodes: { 'n0:4150': 1 } })],
    [0],
  );
  expect(said).toContain('critical clicks/count Cannot reach NSQ: No nsqd that has its topic is up.');
});

it("shows a ramp's measured rate, and no instance's estimate", async () => {
  const ramping = (reason, rate) => instance({ holds: [{ by: 'ramp', reason }] }, { rate });
  const { said } = await observe(
    () => [clicks()],
    [ramping('now at 6/s', 6), ramping('now at 40/s', 17)],
    [0],
  );
  expect(said).toEqual([
    expect.stringContaining('a ramp after enabling: 23/s over the last 10s, and rising.'),
  ]);
});

it('reports an outbox of a service that has no reader', async () => {
  const outboxes = [
    {
      service: 'api',
      due: 12,
      oldestMs: 180_000,
      refused: 1,
      refusal: 'Too big.',
      problems: ['no database'],
    },
  ];
  expect(
    (
      await observe(
        () => [],
        [],
        [0],
        () => ({ outboxes }),
      )
    ).said,
  ).toEqual([
    'critical api outbox Outbox behind: Its oldest row has been due for 3m.',
    'warning api outbox Outbox refused: The rows stay, and are tried again. Too big.',
    'warning api outbox Outbox problem: No database.',
  ]);
});
