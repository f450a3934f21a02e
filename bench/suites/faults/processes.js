// Instances that are killed, and calls that hang, block or kill.
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../../../scripts/free-port.js';
import { target } from '../../report.js';
import { now, play, until } from './stage.js';

const SOON = ['--msg-timeout=2s'];
const NEVER = new Promise(() => {});

export function kills() {
  return play({ readers: [{}, { topic: 'other' }], flags: SOON }, async (stage) => {
    await stage.publish(100, () => ({ ms: 3000 }));
    for (let kill = 0; kill < 3; kill++) {
      await until(async () => (await stage.channel()).clients[0]?.in_flight_count > 0, 20);
      await sleep(1000);
      await stage.instances.at(-1).stop();
      await stage.start();
    }
    await stage.publish(500, () => ({ ms: 3000 }));
    let slowest = 0;
    for (const end = now() + 40_000; now() < end && stage.done(({ ms }) => ms) < 600; await sleep(500)) {
      const before = stage.done(({ ms }) => !ms);
      await stage.publish(1, undefined, 'other');
      slowest = Math.max(slowest, await until(() => stage.done(({ ms }) => !ms) > before, 10));
    }
    target(
      'calls of 3 s done in 40 s, after three kills',
      stage.done(({ ms }) => ms),
      { atLeast: 500 },
    );
    target("the other reader's longest wait meanwhile, s", slowest, { atMost: 1 });
    target('dead letters', await stage.dead(), { atMost: 0 });
  });
}

/** Starts an instance whenever the last has died, until there is a dead letter. */
async function startsUntilDead(stage) {
  while (stage.instances.length < 15) {
    const instance = await stage.start();
    await until(async () => instance.killed || (await stage.dead()) > 0, 120);
    if (!instance.killed) break;
  }
  return (await stage.dead()) > 0 ? stage.instances.length : Infinity;
}

export function fatal() {
  return play({ readers: [{}], instances: 0, flags: SOON }, async (stage) => {
    stage.serve = async ({ jobs: [{ n }], instance }) => {
      await sleep(n === 40 ? 1000 : 3000);
      if (n === 40) await instance.stop();
    };
    await stage.publish(100);
    target('starts until a fatal message among calls of 3 s has ended', await startsUntilDead(stage), {
      atMost: 10,
    });
    target('until the other 99 are done, s', await until(() => stage.done() === 99, 120), { atMost: 60 });
    target('dead letters', await stage.dead(), { atMost: 1 });
  });
}

export function leak() {
  return play({ readers: [{ timeout: '1500ms' }], instances: 0, flags: SOON }, async (stage) => {
    stage.serve = ({ instance }) => sleep(3000).then(() => instance.stop());
    await stage.publish(1);
    target('starts until a call that kills past its timeout has ended', await startsUntilDead(stage), {
      atMost: 7,
    });
  });
}

export async function hangs() {
  const readers = [{ timeout: '1s', policies: [['Concurrency', { limit: 2 }]] }];
  for (const count of [1, 2]) {
    await play({ readers, instances: 0 }, async (stage) => {
      const ports = [await freePort(), await freePort()].slice(0, count);
      await Promise.all(ports.map((port) => stage.start({ http: `127.0.0.1:${port}` })));
      stage.serve = () => NEVER;
      await stage.publish(20);
      const isDead = async (port) => (await fetch(`http://127.0.0.1:${port}/ping`)).status !== 200;
      const seconds = await until(async () => (await Promise.all(ports.map(isDead))).includes(true), 30);
      target(`until /ping fails when both of 2 slots hang, on ${count}, s`, seconds, { atMost: 10 });
    });
  }
}

export function blocked() {
  return play({ readers: [{ timeout: '1s' }, { topic: 'other' }] }, async (stage) => {
    stage.serve = () => NEVER;
    await stage.publish(2000, () => ({ blocks: 40 }), 'other');
    await stage.publish(1);
    const seconds = await until(async () => (await stage.channel()).requeue_count > 0, 30);
    target('until a timeout of 1 s fires beside calls that block, s', seconds, { atMost: 8 });
  });
}
