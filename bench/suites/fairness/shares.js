import { setTimeout as sleep } from 'node:timers/promises';
import { target } from '../../report.js';
import { callsOf, mail, play, until } from './stage.js';

export const three = () =>
  play(async (stage) => {
    await stage.start(3, { rate: 90, fair: {} });
    const from = await stage.queue([100_000, mail('a')], [5000, mail('b')], [1000, mail('c')]);
    await until(() => callsOf(stage.calls, 'c').length > 0);
    console.log(
      `        the last tenant's first call came after ${((Date.now() - from) / 1000).toFixed(1)} s`,
    );
    await stage.settled();
    const calls = await stage.watch(15_000);
    const least = Math.min(...['a', 'b', 'c'].map((name) => callsOf(calls, name).length));
    target('three backlogs: the least share, in % of a third', (100 * least) / (30 * 15), { atLeast: 70 });
    target('three backlogs: the quota that is used, %', (100 * calls.length) / (90 * 15), { atLeast: 90 });
    target('three backlogs: moves for each message', stage.count('moved') / 106_000, { atMost: 1.99 });
  });

export async function fifty() {
  const tenants = Array.from({ length: 50 }, (_, n) => `tenant ${n}`);
  for (const [lanes, seconds, atLeast] of [
    [64, 20, 90],
    [8, 100, 50],
  ]) {
    await play(async (stage) => {
      await stage.start(3, { rate: 200, perTenant: 5, fair: { lanes } });
      const from = await stage.queue(...tenants.map((name) => [2000, mail(name)]));
      await sleep(10_000);
      const calls = await stage.watch(seconds * 1000);
      const gaps = tenants.flatMap((name) => {
        const times = [from, ...callsOf(stage.calls, name).map(({ at }) => at), Date.now()].sort();
        return times.slice(1).map((at, before) => (at - times[before]) / 1000);
      });
      const what = `50 tenants in ${lanes} lanes`;
      target(`${what}: the quota that is used, %`, (100 * calls.length) / (200 * seconds), { atLeast });
      target(`${what}: the longest time without a call, s`, Math.max(...gaps), { atMost: 60 });
      const moves = stage.count('moved') / 100_000;
      if (lanes >= 50) target(`${what}: moves for each message`, moves, { atMost: 1.99 });
      else console.log(`        ${what}: moves for each message in ${seconds + 10} s: ${moves.toFixed(1)}`);
    });
  }
}

export const slow = () =>
  play(async (stage) => {
    await stage.start(2, { fair: {} });
    await stage.queue([5000, mail('slow', { ms: 2000 })], [60_000, mail('a')], [60_000, mail('b')]);
    await stage.settled();
    await sleep(2000);
    const calls = await stage.watch(8000);
    const share = (100 * callsOf(calls, 'slow').length * 2000) / (200 * 8000);
    target("a slow tenant's share of the slots, %", share, { atMost: 50 });
    console.log(
      `        the others' calls a second: ${Math.round((calls.length - callsOf(calls, 'slow').length) / 8)}`,
    );
  });

export async function weights() {
  for (const [what, rate] of [
    ['a rate limit', 200],
    ['maxInFlight', undefined],
  ]) {
    await play(async (stage) => {
      await stage.start(2, { rate, fair: {} });
      await stage.queue(
        [20_000, mail('light', { ms: 100 })],
        [30_000, mail('heavy', { ms: 100, weight: 3 })],
      );
      await stage.settled();
      await sleep(1000);
      const calls = await stage.watch(8000);
      const ratio = callsOf(calls, 'heavy').length / callsOf(calls, 'light').length;
      target(`weights of 3 and 1 under ${what}: off that ratio, %`, 100 * Math.abs(ratio / 3 - 1), {
        atMost: 20,
      });
    });
  }
}
