import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { hostname } from 'node:os';
import { invalidOption, messageOf } from '../errors.js';
import { formatAddress, parseAddress } from '../formats/address.js';
import type { OutboxStatus } from '../outbox-status.js';
import type { ReaderStatus } from '../reader-status.js';
import { VERSION } from '../version.js';

const MAX_CONNECTIONS = 256;
const REQUEST_MS = 10_000;
const UNREADY_STATES = ['starting', 'draining', 'stopped'];

interface HealthOptions {
  address: string;
  service: string;
  readers: () => ReaderStatus[];
  outbox?: () => OutboxStatus | undefined;
  prometheus: () => Promise<string>;
}

interface Reply {
  status: number;
  body: string;
  headers?: Record<string, string>;
}

const ROUTES = new Map<string, (options: HealthOptions) => Reply | Promise<Reply>>([
  ['/ping', ({ readers }) => verdict(readers(), whyDead)],
  ['/ready', ({ readers }) => verdict(readers(), whyUnready)],
  [
    '/stats',
    ({ service, readers, outbox }) => {
      const startedAt = Math.round(performance.timeOrigin);
      const instance = { service, version: VERSION, hostname: hostname(), pid: process.pid, startedAt };
      const body = `${JSON.stringify({ ...instance, readers: readers(), outbox: outbox?.() })}\n`;
      return { status: 200, body, headers: { 'content-type': 'application/json; charset=utf-8' } };
    },
  ],
  [
    '/metrics',
    async ({ prometheus }) => ({
      status: 200,
      body: await prometheus(),
      headers: { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' },
    }),
  ],
]);

/** The address that it gives back has the real port, where 0 was asked for. */
export async function startHealthServer(
  options: HealthOptions,
): Promise<{ address: string; close(): Promise<void> }> {
  const shown = `The HTTP address is ${JSON.stringify(options.address)}`;
  const address = parseAddress(options.address);
  if (!address) throw invalidOption(`${shown}, which is not host:port. Write, for example, "0.0.0.0:8080".`);

  const limits = { headersTimeout: REQUEST_MS, requestTimeout: REQUEST_MS };
  const server = createServer(limits, (request, response) => {
    void answer(request, options).then(({ status, body, headers }) => {
      response.writeHead(status, {
        'content-type': 'text/plain; charset=utf-8',
        'cache-control': 'no-store',
        'x-content-type-options': 'nosniff',
        ...headers,
      });
      response.end(body);
    });
  });
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => {
    // The oldest makes way: if idle connections kept a probe out, a healthy service would be restarted.
    for (const oldest of sockets) {
      if (sockets.size < MAX_CONNECTIONS) break;
      sockets.delete(oldest.destroy());
    }
    sockets.add(socket.once('close', () => sockets.delete(socket)));
  });
  server.listen('path' in address ? address : { port: address.port, host: address.host || undefined });
  await once(server, 'listening').catch((error: unknown) => {
    throw invalidOption(`${shown}, which cannot be listened on: ${messageOf(error)}. Choose another.`);
  });
  // A failed accept, as when file descriptors run out, must not end the service.
  server.on('error', () => {});

  const bound = server.address() as AddressInfo | string;
  return {
    address: typeof bound === 'string' ? bound : formatAddress({ host: bound.address, port: bound.port }),
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

async function answer({ url = '', method }: IncomingMessage, options: HealthOptions): Promise<Reply> {
  const route = ROUTES.get(url.replace(/\/?(\?.*)?$/, ''));
  if (!route) return { status: 404, body: `Not found. Try ${[...ROUTES.keys()].join(', ')}.\n` };
  if (method !== 'GET' && method !== 'HEAD') {
    return { status: 405, body: 'Use GET.\n', headers: { allow: 'GET, HEAD' } };
  }
  try {
    return await route(options);
  } catch (error) {
    return { status: 500, body: `${messageOf(error)}\n` };
  }
}

function verdict(readers: ReaderStatus[], why: (reader: ReaderStatus) => string | undefined): Reply {
  const lines = readers.filter(why).map((reader) => `${reader.id}: ${why(reader)}\n`);
  return lines.length > 0 ? { status: 503, body: lines.join('') } : { status: 200, body: 'OK' };
}

export function whyDead({ stuck, maxInFlight, callLimit = maxInFlight }: ReaderStatus): string | undefined {
  return stuck > 0 && stuck >= callLimit ? `all ${stuck} handler calls are past their timeout` : undefined;
}

export function whyUnready({ state, reachable, whyUnreachable }: ReaderStatus): string | undefined {
  if (UNREADY_STATES.includes(state)) return state;
  return reachable ? undefined : `is not connected to any nsqd${whyUnreachable ? `. ${whyUnreachable}` : ''}`;
}
