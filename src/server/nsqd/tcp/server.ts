import { createServer } from 'node:net';
import { FRAME_ERROR, FRAME_HEADER_SIZE } from '../../../protocol/frames.js';
import { listen, type Listener } from '../../daemon/listen.js';
import type { Services } from '../services.js';
import type { ClientStats } from '../stats/snapshot.js';
import type { Client } from './client.js';
import { Connection } from './connection.js';

// Keepalive drops a client without heartbeats whose machine has vanished.
const SOCKETS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 };

export class TcpServer {
  private readonly clients = new Set<Client>();

  constructor(private readonly services: Services) {}

  listen(): Promise<Listener> {
    const { settings, log } = this.services;
    const server = createServer(SOCKETS, (socket) => {
      const { client } = new Connection(socket, this.services);
      this.clients.add(client);
      socket.once('close', () => this.clients.delete(client));
    });
    return listen(server, { protocol: 'TCP', address: settings.tcpAddress, log, refusal });
  }

  /** The open connections that have published. */
  producers(): ClientStats[] {
    return [...this.clients]
      .filter(({ publisher }) => publisher.counts.size > 0)
      .map((client) => client.stats());
  }
}

function refusal(reason: string): Buffer {
  const frame = Buffer.from(`${' '.repeat(FRAME_HEADER_SIZE)}E_TOO_MANY_CONNECTIONS ${reason}`);
  frame.writeInt32BE(frame.length - 4);
  frame.writeInt32BE(FRAME_ERROR, 4);
  return frame;
}
