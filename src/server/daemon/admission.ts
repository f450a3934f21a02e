import type { Server, Socket } from 'node:net';
import { capacity, MAX_CONNECTIONS, RAISE_HEAP } from './capacity.js';

/** A port always takes this many, so that a crowd on another leaves /ping and the stats within reach. */
const RESERVED_CONNECTIONS = 8;
// Closing with input unread would reset the connection, and the refusal could be lost.
const LINGER_MS = 1000;
const MAX_LINGERING = 32;

/** Descriptors are shared by all the ports of a process. */
const counts = { open: 0, lingering: 0 };

/**
 * Lets a server's `connection` listeners see only the connections that there is room for. Any other is sent
 * what `refuse` gives, and closed. Gives the sockets that are open, of both kinds.
 */
export function admitConnections(
  server: Server,
  refuse: (reason: string) => string | Uint8Array | undefined,
): ReadonlySet<Socket> {
  const listeners = server.listeners('connection') as ((socket: Socket) => void)[];
  const sockets = new Set<Socket>();
  let open = 0;
  server.removeAllListeners('connection').on('connection', (socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    const reason = whyFull(open);
    if (reason) return turnAway(socket, refuse(reason));
    open += 1;
    counts.open += 1;
    socket.once('close', () => {
      open -= 1;
      counts.open -= 1;
    });
    for (const listener of listeners) listener.call(server, socket);
  });
  return sockets;
}

function whyFull(open: number): string | undefined {
  if (open >= capacity.connectionsPerPort) {
    const fix = open < MAX_CONNECTIONS ? `, or ${RAISE_HEAP}` : '';
    return `${open} connections are open, the most for one port. Close some${fix}`;
  }
  if (open < RESERVED_CONNECTIONS || counts.open < capacity.connectionsPerProcess) return undefined;
  return 'all the connections that file descriptors allow are open. Close some, or raise ulimit -n';
}

function turnAway(socket: Socket, refusal: string | Uint8Array | undefined): void {
  if (refusal === undefined || counts.lingering >= MAX_LINGERING) return void socket.destroy();
  counts.lingering += 1;
  const timer = setTimeout(() => socket.destroy(), LINGER_MS);
  socket.once('close', () => {
    clearTimeout(timer);
    counts.lingering -= 1;
  });
  socket.on('error', () => {});
  socket.resume().end(refusal);
}
