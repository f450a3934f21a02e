import { once } from 'node:events';
import { createServer } from 'node:net';

const given = new Set();

/**
 * A port for a server that can't take port 0, or that must come back on the same one. It is below the
 * kernel's range for outgoing connections, so none of those can take it in between. The port 10,000
 * above it is never given out, since a node of a Redis Cluster takes that too.
 */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 10_000);
    const probe = createServer().listen(port, '127.0.0.1');
    const free = await once(probe, 'listening').then(Boolean, () => false);
    await new Promise((done) => probe.close(done));
    if (free && !given.has(port)) return (given.add(port), port);
  }
}
