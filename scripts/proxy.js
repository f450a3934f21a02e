import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A loopback TCP proxy in front of `target` (host:port), for breaking links or making them slow. */
export async function openProxy(target, { replyDelayMs = 0 } = {}) {
  const sockets = new Set();
  let silent = false;
  const server = createServer({ noDelay: true }, (near) => {
    const [host, port] = proxy.target.split(':');
    const far = connect({ host, port: Number(port), noDelay: true });
    proxy.accepted += 1;
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      const pass = (act) => (from === far && replyDelayMs > 0 ? setTimeout(act, replyDelayMs) : act());
      from.on('data', (chunk) => pass(() => to.write(chunk))).on('error', () => {});
      from.on('close', () => {
        sockets.delete(from);
        if (!silent) pass(() => to.end());
      });
      if (silent) from.pause();
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const proxy = {
    address: `127.0.0.1:${server.address().port}`,
    /** Where new links lead. */
    target,
    accepted: 0,
    /** Stops forwarding, and closes nothing. */
    silence() {
      silent = true;
      for (const socket of sockets) socket.pause();
    },
    restore() {
      silent = false;
      for (const socket of sockets) socket.resume();
    },
    /** Breaks the open links. New ones are still accepted. */
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    close() {
      proxy.cut();
      server.close();
    },
  };
  return proxy;
}
