import { createServer } from 'node:net';
import { hostname } from 'node:os';
import { configRoutes } from '../daemon/config-routes.js';
import { debugRoutes } from '../daemon/debug-routes.js';
import { serveHttp } from '../daemon/http-server.js';
import { listen, type Listener } from '../daemon/listen.js';
import { configure } from '../daemon/options.js';
import { Reply, type Routes } from '../daemon/router.js';
import { NSQ_VERSION } from '../daemon/version.js';
import { adminRoutes } from './admin-routes.js';
import { announced } from './announced.js';
import { loadAuth } from './auth/servers.js';
import { nsqdOptionsSchema, type NsqdOptions } from './options.js';
import { publishRoutes } from './publish-routes.js';
import { statsRoutes } from './stats/routes.js';
import type { TakeSnapshot } from './stats/snapshot.js';
import { startStatsd } from './stats/statsd.js';
import { openDataFolder } from './storage/data-folder.js';
import { Connection } from './tcp/connection.js';
import type { Services } from './tcp/session.js';
import { loadTls, tlsRequiredReply } from './tls.js';
import { Topics } from './topics.js';

// Keepalive drops a client without heartbeats whose machine has vanished.
const SOCKETS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 };

export interface Nsqd {
  /** As bound, so with the real port where 0 was asked for. */
  tcpAddress: string;
  /** Empty if HTTP was turned off. */
  httpAddress: string;
  httpsAddress?: string;
  /** Drops every client, saves what is unfinished and unlocks the data folder. It is safe to repeat. */
  close(): Promise<void>;
}

/** Starts an nsqd in this process. It resolves once the data folder is loaded and every port is listening. */
export async function startNsqd(given: NsqdOptions = {}): Promise<Nsqd> {
  const { options: settings, log } = configure('nsqd', nsqdOptionsSchema, given);
  const tls = await loadTls(settings);
  const auth = await loadAuth(settings, log);
  const losses = { damagedRecords: 0, droppedMessages: 0 };
  const data = await openDataFolder({ settings, log, losses });
  const context = { settings, log, disk: data.disk, losses };
  const topics = new Topics(data, context);
  const listeners: Listener[] = [];
  let stopStatsd = (): void => {};

  const stop = async (): Promise<void> => {
    stopStatsd();
    auth?.close();
    topics.lookupd.close();
    await Promise.all(listeners.map((listener, index) => listener.close(index === 0 ? 0 : undefined)));
    await topics.close();
    await data.close();
  };
  try {
    topics.restore();
    const { takeSnapshot, node, ...addresses } = await serve({ ...context, topics, tls, auth }, listeners);
    topics.lookupd.start(node);
    stopStatsd = startStatsd({ settings, node, log, takeSnapshot });
    let stopping: Promise<void> | undefined;
    return { ...addresses, close: () => (stopping ??= stop()) };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Adds each listener to `listeners` as soon as it is bound, TCP first. */
async function serve(services: Services, listeners: Listener[]) {
  const { settings, log, disk, losses, topics, tls } = services;
  const startTime = Date.now();
  const connections = new Set<Connection>();
  const server = createServer(SOCKETS, (socket) => {
    const connection = new Connection(socket, services);
    connections.add(connection);
    socket.once('close', () => connections.delete(connection));
  });
  const tcp = await listen(server, { protocol: 'TCP', address: settings.tcpAddress, log });
  listeners.push(tcp);

  const health = (): string => (disk.problem ? `NOK - ${disk.problem}` : 'OK');
  const takeSnapshot: TakeSnapshot = (filter) => ({
    health: health(),
    startTime,
    topics: topics.stats(filter),
    producers: (filter.includeClients ? [...connections] : [])
      .filter(({ client }) => client.publisher.counts.size > 0)
      .map(({ client }) => client.stats()),
    storage: { diskBytes: disk.bytes, ...losses },
  });
  const { broadcastAddress } = announced(settings, tcp, undefined);
  const routes: Routes = {
    'GET /ping': () => new Reply(health(), disk.problem ? 500 : 200),
    'GET /info': () => ({
      version: NSQ_VERSION,
      broadcast_address: broadcastAddress,
      hostname: hostname(),
      http_port: http?.port ?? -1,
      tcp_port: tcp.port,
      start_time: Math.floor(startTime / 1000),
      max_heartbeat_interval: Math.round(settings.maxHeartbeatInterval * 1e6),
      max_output_buffer_size: settings.maxOutputBufferSize,
      max_output_buffer_timeout: Math.round(settings.maxOutputBufferTimeout * 1e6),
      max_deflate_level: settings.maxDeflateLevel,
      topology_zone: settings.topologyZone,
      topology_region: settings.topologyRegion,
    }),
    ...publishRoutes(topics, services),
    ...adminRoutes(topics),
    ...statsRoutes(takeSnapshot),
    ...debugRoutes(),
    ...configRoutes({
      schema: nsqdOptionsSchema,
      options: { ...settings, broadcastAddress, tlsRequired: tls?.required ?? 'false' },
      log,
      writable: { lookupdTcpAddress: (addresses) => topics.lookupd.setAddresses(addresses) },
      maxBytes: settings.maxMsgSize,
    }),
  };
  const shared = { routes, log, allowedHosts: [...settings.allowHost, broadcastAddress] };
  let https: Listener | undefined;
  let http: Listener | undefined;
  if (tls && settings.httpsAddress) {
    listeners.push(
      (https = await serveHttp({ ...shared, address: settings.httpsAddress, tls: tls.options })),
    );
  }
  if (settings.httpAddress) {
    const intercept = tls?.required === 'true' ? () => tlsRequiredReply(https?.port ?? 0) : undefined;
    listeners.push((http = await serveHttp({ ...shared, address: settings.httpAddress, intercept })));
  }
  return {
    tcpAddress: tcp.address,
    httpAddress: http?.address ?? '',
    ...(https && { httpsAddress: https.address }),
    node: announced(settings, tcp, http),
    takeSnapshot,
  };
}
