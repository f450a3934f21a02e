import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import { connect, type AddressInfo, type Server, type Socket } from 'node:net';
import { hostname } from 'node:os';
import { invalidOption, messageOf } from '../../errors.js';
import { formatAddress, isLoopback, parseAddress, type Address } from '../../formats/address.js';
import { admitConnections } from './admission.js';
import type { Logger } from './log.js';

const BACKLOG = 4096;

export interface ListenOptions {
  /** It starts the log lines, and names the flag in errors: `TCP` is `--tcp-address`. */
  protocol: 'TCP' | 'HTTP' | 'HTTPS';
  /** `host:port` or the path of a Unix socket. */
  address: string;
  log: Logger;
  /** The flag that errors name, if it is another. */
  flag?: string;
  /** What to send a connection that there is no room for. */
  refusal?: (reason: string) => string | Uint8Array;
}

export interface Listener {
  /** As bound: `host:port` with the real port, or the socket's path. */
  address: string;
  /** Empty for a Unix socket. */
  host: string;
  /** -1 for a Unix socket. */
  port: number;
  /** Stops accepting, gives open connections `graceMs` to end, and destroys the rest. Safe to repeat. */
  close(graceMs?: number): Promise<void>;
}

/**
 * Binds any `net`, `http` or `https` server, and logs `<protocol>: listening on <address>`. The server must have
 * its `connection` listener by now.
 */
export async function listen(server: Server, options: ListenOptions): Promise<Listener> {
  const { protocol, log } = options;
  const warn = (message: string): void => log.seldom('warn', `${protocol}: ${message}`);
  const sockets = admitConnections(server, (reason) => {
    warn(`refusing connections: ${reason}`);
    return options.refusal?.(reason);
  });
  await bind(server, options);
  server.on('error', (error) => warn(`cannot accept a connection: ${messageOf(error)}`));

  const bound = server.address() as AddressInfo | string;
  const { host, port } =
    typeof bound === 'string' ? { host: '', port: -1 } : { host: bound.address, port: bound.port };
  const address = typeof bound === 'string' ? bound : formatAddress({ host, port });
  log.info(`${protocol}: listening on ${address}`);

  let closing: Promise<void> | undefined;
  const close = async (graceMs: number): Promise<void> => {
    log.info(`${protocol}: closing`);
    const timer = setTimeout(() => sockets.forEach((socket) => socket.destroy()), graceMs);
    await new Promise((resolve) => server.close(resolve));
    clearTimeout(timer);
  };
  return { address, host, port, close: (graceMs = 1000) => (closing ??= close(graceMs)) };
}

/** The address to announce: the one given, else the listener's own if it is loopback, else the host's name. */
export function broadcastAddress(given: string, listener: Pick<Listener, 'host'>): string {
  return given || (isLoopback(listener.host) ? listener.host : hostname());
}

/** A client's `ip:port`, or `@` on a Unix socket. Read it early: a closed socket forgets it. */
export function remoteAddress(socket: Socket): string {
  const host = remoteIp(socket);
  return host ? formatAddress({ host, port: socket.remotePort ?? 0 }) : '@';
}

/** A client's IP address, with IPv4 in its plain form. Empty on a Unix socket. */
export function remoteIp(socket: Socket): string {
  return socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '') ?? '';
}

async function bind(server: Server, options: ListenOptions): Promise<void> {
  const { address: text, flag = `--${options.protocol.toLowerCase()}-address` } = options;
  const address = parseAddress(text);
  if (!address) throw invalidOption(`${flag} is "${text}", which is not an address. Write host:port.`);
  try {
    if ('path' in address) await removeStaleSocket(address.path);
    await once(server.listen({ ...bindable(address), backlog: BACKLOG }), 'listening');
  } catch (error) {
    const reasons: Record<string, string> = {
      EADDRINUSE: `the address is already in use. Stop what listens there, or choose another with ${flag}.`,
      EACCES: `permission denied. Choose a port above 1023, or a folder that you can write to, with ${flag}.`,
      EADDRNOTAVAIL: `this machine has no such address. Choose one of its own with ${flag}.`,
    };
    const reason =
      reasons[(error as NodeJS.ErrnoException).code ?? ''] ?? `${messageOf(error)}. Check ${flag}.`;
    throw invalidOption(`listen (${text}) failed - ${reason}`);
  }
}

function bindable(address: Address): { path: string } | { host?: string; port: number } {
  if ('path' in address) return address;
  // Node would bind localhost to ::1 on some machines, where NSQ's clients look for it on 127.0.0.1.
  return { host: address.host === 'localhost' ? '127.0.0.1' : address.host || undefined, port: address.port };
}

/** A crash leaves the socket's file behind. It is stale if nothing answers on it. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ECONNREFUSED') await unlink(path);
  } finally {
    probe.destroy();
  }
}
