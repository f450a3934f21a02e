import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { Consumer, Producer } from '../../src/client/index.js';

function record(client) {
  const events = { connect: [], disconnect: [], discovery: [], warning: [], lost: [] };
  for (const name in events) client.on(name, (event) => events[name].push(event));
  onTestFinished(() => client.close());
  return Object.assign(client, { events });
}

/** A started consumer of t/c. Unless `onMessage` is given, it finishes every message. */
export async function consume({ onMessage = (message) => message.finish(), ...options }) {
  const messages = [];
  const consumer = new Consumer({
    topic: 't',
    channel: 'c',
    shutdownTimeout: 0,
    ...options,
    onMessage(message) {
      messages.push(message);
      return onMessage(message);
    },
  });
  await record(consumer).start();
  return Object.assign(consumer, { messages, bodies: () => messages.map(({ body }) => String(body)) });
}

export const produce = (options) => record(new Producer(options));
export const hold = () => {};
export const numbers = (count, prefix = '') =>
  Array.from({ length: count }, (_, index) => `${prefix}${index}`);

/** 'stored', or the code of the error, for each publish. */
export const outcomes = (publishes) =>
  Promise.all(
    publishes.map((publish) =>
      publish.then(
        () => 'stored',
        (error) => error.code,
      ),
    ),
  );

/** Gives the address of an HTTP server on loopback. */
export async function serveHttp(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close().closeAllConnections();
  });
  return `127.0.0.1:${server.address().port}`;
}

/** nsqlookupd's answer that lists these nodes. */
export function listing(...addresses) {
  const producers = addresses.map((address) => {
    const [host, port] = address.split(':');
    return { broadcast_address: host, tcp_port: Number(port) };
  });
  return JSON.stringify({ channels: ['c'], producers });
}
