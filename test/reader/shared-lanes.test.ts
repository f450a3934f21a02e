import { expect, it } from 'vitest';
import { Lane } from '../../src/reader/scheduler/fair/lane.js';
import { LaneMap } from '../../src/reader/scheduler/fair/lane-map.js';

it('turns a lane over until each of its heavy keys has come, although others have come round', () => {
  const lane = new Lane(0);
  const arrive = (key, movedAt) => lane.arrived({ message: { lane: { key, movedAt } }, arrivedAt: 0 });
  lane.turnover = { beganAt: 100, endsAt: 5000, fresh: 0, unseen: new Set(['in memory', 'on disk']) };
  for (let count = 0; count < 1000; count++) arrive('in memory', 101);
  expect(lane.turnover).toBeDefined();
  arrive('on disk', 1);
  for (let count = 0; count < 50; count++) arrive('in memory', 101);
  expect(lane.turnover).toBeUndefined();
});

it('spreads the keys that turn heavy between two exchanges over all lanes', async () => {
  const busyMs = new Map([0, 1, 2, 3].map((lane) => [lane, 3000]));
  const counts = new Map([0, 1, 2, 3].map((lane) => [`${lane} first`, 100 + lane]));
  const map = new LaneMap('mails/send', 4, {
    exchange: async () => ({ counts, busyMs }),
    claim: async (_reader, _key, [best]) => best,
  });
  await map.exchange([], [], 0);
  const keysIn = [0, 0, 0, 0];
  for (let tenant = 0; tenant < 12; tenant++) {
    const lane = await map.choose(`tenant ${tenant}`);
    map.count(lane, `tenant ${tenant}`, 2000);
    keysIn[lane] += 1;
  }
  expect(keysIn).toEqual([3, 3, 3, 3]);
});
