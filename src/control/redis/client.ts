import { isIP } from 'node:net';
import { Cluster, type ClusterOptions, Command, Redis, type RedisOptions } from 'ioredis';
import { invalidOption } from '../../errors.js';
import { formatAddress } from '../../formats/address.js';
import { isRedisClient, parseRedisUrl, REDIS_URL_FIX, type RedisOption, type RedisUrl } from './option.js';
import { tlsOptions } from './tls.js';

export type RedisClient = Redis | Cluster;

const retryDelay = (attempt: number): number => Math.min(attempt * 100, 1000);

/** These win over the user's settings, which were chosen for other work. */
const CONNECTION = {
  // Toggles are whole keys that people type.
  keyPrefix: '',
  lazyConnect: false,
  stringNumbers: false,
  replyMapping: 'legacy',
  enableAutoPipelining: false,
  // A command sent again after an outage would spend tokens that nobody waits for.
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
  commandTimeout: undefined,
  connectTimeout: 5000,
  // Without it, a link that has gone silent is kept for as long as TCP keeps it.
  socketTimeout: 5000,
  disconnectTimeout: 0,
  // Proxies hang up on HELLO, CLIENT and INFO, and an ACL may refuse the last two.
  protocol: 2,
  disableClientInfo: true,
  enableReadyCheck: false,
} satisfies RedisOptions;

const SINGLE = {
  ...CONNECTION,
  enableOfflineQueue: false,
  retryStrategy: retryDelay,
  reconnectOnError: null,
  role: 'master',
  failoverDetector: true,
  sentinelRetryStrategy: retryDelay,
  sentinelCommandTimeout: 2000,
} satisfies RedisOptions;

function clusterOptions(redisOptions: RedisOptions | undefined): ClusterOptions {
  return {
    keyPrefix: '',
    lazyConnect: false,
    enableAutoPipelining: false,
    // Nodes are connected on first use, and their first commands must wait for that.
    enableOfflineQueue: true,
    // The ready check would keep us from the nodes that still serve while the Cluster as a whole is down.
    enableReadyCheck: false,
    scaleReads: 'master',
    clusterRetryStrategy: retryDelay,
    redisOptions: { ...redisOptions, ...CONNECTION, lazyConnect: true },
  };
}

/** A connection of our own, which starts to connect and never gives up. `credentials` replace a URL's. */
export function openRedis(option: RedisOption, credentials: RedisOptions = {}): RedisClient {
  if (isRedisClient(option)) {
    if (!isCluster(option)) return option.duplicate(SINGLE);
    return option.duplicate([], clusterOptions(option.options.redisOptions));
  }
  const url = typeof option === 'string' ? readUrl(option) : { options: option as RedisOptions };
  const options = { ...optionsOf(url), ...credentials };
  if (!url.cluster) return new Redis({ ...options, ...SINGLE });
  // ioredis would give up on all the names if one didn't resolve.
  const dnsLookup: ClusterOptions['dnsLookup'] = (name, callback) => callback(null, name);
  return new Cluster(url.cluster, { ...clusterOptions(options), dnsLookup });
}

/** A connection to one of the URL's servers that waits to be told to connect, and tries once. */
export function openOnce(url: RedisUrl, attempt: number): Redis {
  const node = url.cluster?.[attempt % url.cluster.length];
  const once = {
    lazyConnect: true,
    retryStrategy: null,
    sentinelRetryStrategy: () => null,
    failoverDetector: false,
  };
  return new Redis({ ...optionsOf(url), ...node, ...SINGLE, ...once, db: 0 });
}

export function readUrl(text: string): RedisUrl {
  const url = parseRedisUrl(text);
  if (url) return url;
  throw invalidOption(`The Redis address is not a Redis URL. ${REDIS_URL_FIX}`);
}

function optionsOf({ options, cluster, tls: parameters }: RedisUrl): RedisOptions {
  const { host, sentinels } = options;
  // Hosted services route by the name in the TLS handshake, and ioredis sends none.
  const sni = host && !isIP(host) ? host : undefined;
  if (!parameters) {
    return typeof options.tls === 'object' && sni
      ? { ...options, tls: { servername: sni, ...options.tls } }
      : options;
  }
  const names = (cluster ?? sentinels ?? []).flatMap((node) => node.host ?? []);
  const tls = tlsOptions({ sni, ...parameters }, names);
  return { ...options, tls, ...(sentinels && { enableTLSForSentinelMode: true, sentinelTLS: tls }) };
}

function isCluster(client: Redis | Cluster): client is Cluster {
  return client.isCluster;
}

/** The address of the Cluster node that holds the key. Empty for any other Redis. */
export function nodeOf(client: RedisClient, key: string): string {
  return isCluster(client) ? (client.slots[new Command('get', [key]).getSlot()]?.[0] ?? '') : '';
}

export function primariesOf(client: Redis | Cluster): Redis[] {
  return isCluster(client) ? client.nodes('master') : [client];
}

/** Names the server for a person, without credentials. */
export function describeRedis(client: Redis | Cluster): string {
  if (isCluster(client)) return 'Redis Cluster';
  const { sentinels, name, path, host = 'localhost', port = 6379 } = client.options;
  return sentinels
    ? `Redis "${name}" (through Sentinel)`
    : `Redis at ${path ?? formatAddress({ host, port })}`;
}
