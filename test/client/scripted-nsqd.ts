import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';

export function frame(type, data) {
  const bytes = Buffer.concat([Buffer.alloc(8), Buffer.from(data)]);
  bytes.writeInt32BE(bytes.length - 4);
  bytes.writeInt32BE(type, 4);
  return bytes;
}

export const idOf = (number) => String(number).padStart(16, '0');

export function messageFrame(number, body = 'x', { nanoseconds = 0n, attempts = 1 } = {}) {
  const header = Buffer.alloc(10);
  header.writeBigInt64BE(nanoseconds);
  header.writeUInt16BE(attempts, 8);
  return frame(2, Buffer.concat([header, Buffer.from(idOf(number)), Buffer.from(body)]));
}

const REPLIES = { IDENTIFY: '{}', SUB: 'OK', PUB: 'OK', MPUB: 'OK', DPUB: 'OK', CLS: 'CLOSE_WAIT' };

/**
 * A stand-in for nsqd that records each command. `script` has a function for each verb that should not get
 * its usual reply. It gives a response, an error (`E_…`, which also closes), raw bytes, or nothing.
 */
export async function scriptedNsqd(script = {}) {
  const sockets = [];
  const nsqd = {
    address: '',
    sockets,
    /** Command lines, without the handshake. */
    lines: [],
    identities: [],
    send: (...frames) => sockets.at(-1).write(Buffer.concat(frames)),
  };
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket);
    let input = Buffer.alloc(0);
    let at = 4;
    socket.on('error', () => {});
    socket.on('data', (chunk) => {
      input = Buffer.concat([input, chunk]);
      for (let end; socket.writable && (end = input.indexOf('\n', at) + 1) > 0; at = end) {
        const line = input.toString('latin1', at, end - 1);
        const [verb] = line.split(' ');
        let body;
        if (/^(IDENTIFY|AUTH|[MD]?PUB)$/.test(verb)) {
          if (input.length < end + 4 || input.length < end + 4 + input.readInt32BE(end)) return;
          body = input.subarray(end + 4, (end += 4 + input.readInt32BE(end)));
        }
        if (verb === 'IDENTIFY') nsqd.identities.push(JSON.parse(body));
        else if (verb !== 'SUB') nsqd.lines.push(line);
        const reply = script[verb] ? script[verb]({ line, body, socket }) : REPLIES[verb];
        if (Buffer.isBuffer(reply)) socket.write(reply);
        else if (typeof reply !== 'string') continue;
        else if (reply.startsWith('E_')) socket.end(frame(1, reply));
        else socket.write(frame(0, reply));
      }
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  nsqd.address = `127.0.0.1:${server.address().port}`;
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return nsqd;
}
