import { once } from 'node:events';
import { createServer } from 'node:net';

// The range starts above 10,080, which is the highest of the ports that fetch and browsers refuse.
const [FIRST, END] = [10_100, 20_000];
// A port is free until its server has started, and while that is stopped. So each test worker has ports of its own.
const worker = Number(process.env.VITEST_POOL_ID ?? 0);
// At least `maxWorkers` in vitest.config.ts.
const PARTS = worker > 0 ? 4 : 1;

const given = new Set();

/**
 * A port for a server that can't take port 0, or that must come back on the same one. It is below the
 * kernel's range for outgoing connections, so none of those can take it in between. The port 10,000
 * above it is free too and never given out, since a node of a Redis Cluster takes that.
 */
export async function freePort() {
  for (;;) {
    const port = FIRST + Math.floor((Math.random() * (END - FIRST)) / PARTS) * PARTS + (worker % PARTS);
    const free = (await isFree(port)) && (await isFree(port + 10_000));
    if (free && !given.has(port)) return (given.add(port), port);
  }
}

async function isFree(port) {
  const probe = createServer().listen(port, '127.0.0.1');
  const free = await once(probe, 'listening').then(Boolean, () => false);
  await new Promise((done) => probe.close(done));
  return free;
}
