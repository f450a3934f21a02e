// Work for a daemon, and what it cost the daemon.
import { usageOf } from '../scripts/processes.js';
import { subscribe } from './wire.js';

export async function costOf(nsqd, count, work) {
  const [before, start] = [usageOf(nsqd.child), performance.now()];
  await work();
  const [seconds, after] = [(performance.now() - start) / 1000, usageOf(nsqd.child)];
  const cpu = ((after.cpuMs - before.cpuMs) * 1000) / count;
  return { rate: count / seconds, cpu, peakMb: after.peakMb, writtenMb: after.writtenMb - before.writtenMb };
}

/** Finishes `count` messages of the channel `count`, without reading their bodies. */
export async function drain(nsqd, topic, count, maxInFlight = 2500) {
  let resolve;
  const done = new Promise((settle) => (resolve = settle));
  const socket = await subscribe(
    nsqd.tcp,
    { topic, channel: 'count', maxInFlight },
    (bytes, start, _, finish) => {
      finish(bytes, start);
      if (--count === 0) resolve();
    },
  );
  await done;
  await new Promise(setImmediate);
  socket
    .removeAllListeners('data')
    .on('error', () => {})
    .end();
}
