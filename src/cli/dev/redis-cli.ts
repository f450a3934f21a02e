import type { Redis } from 'ioredis';
import { RedisLink } from '../../control/redis/link.js';
import { parseRedisUrl, type RedisUrl } from '../../control/redis/option.js';

const CONNECT_MS = 2000;
/** The URLs that redis-cli reads as we do. */
const PLAIN_URL = /^redis:\/\/(?:[^:@/]+:[^@/]+@)?[\w.-]+(?::\d+)?(?:\/\d+)?$/;

/**
 * The start of a shell command that reaches the Redis at `url`, which must be in REDIS_URL. It takes the
 * password from that variable, so it can be shown.
 */
export async function redisCliFor(url: string, quote: (word: string) => string): Promise<string> {
  const parsed = parseRedisUrl(url);
  if (!parsed || (PLAIN_URL.test(url) && url === process.env.REDIS_URL)) return 'redis-cli -u "$REDIS_URL"';
  const { host, port, path, username, password, db } = await settingsInUse(url, parsed);
  const {
    cacert,
    cert,
    key = cert,
    sni = /[a-z]/i.test(host) && !host.includes(':') ? host : '',
  } = parsed.tls ?? {};
  const flags = {
    ...(path ? { '-s': path } : { '-h': host, '-p': port }),
    '-n': db,
    '--user': username,
    ...(parsed.tls && { '--sni': sni, '--cacert': cacert, '--cert': cert, '--key': key }),
  };
  return [
    'redis-cli',
    ...(password ? [`-u "redis://$(${passwordFrom(url)})@"`] : []),
    ...(username && !password ? ["--pass ''"] : []),
    ...(username || password ? ['--no-auth-warning'] : []),
    ...(parsed.cluster ? ['-c'] : []),
    ...(parsed.tls ? ['--tls'] : []),
    ...Object.entries(flags).flatMap(([flag, value]) => (value ? [flag, quote(`${value}`)] : [])),
  ].join(' ');
}

/** Only Redis knows a Sentinel's primary, a Cluster node that is up, and what a lone word before the `@` is. */
async function settingsInUse(url: string, parsed: RedisUrl) {
  const link = new RedisLink(url);
  await link.firstAttempt(CONNECT_MS);
  const { client } = link;
  const nodes = 'nodes' in client ? client.nodes('master') : [client];
  const [node]: (Redis | undefined)[] = nodes;
  const settings = {
    password: parsed.word,
    ...parsed.options,
    ...(link.ready ? node?.options : parsed.cluster?.[0]),
  };
  const primary = settings.sentinels && link.ready ? node?.stream : undefined;
  const [host, port] = [primary?.remoteAddress ?? settings.host, primary?.remotePort ?? settings.port];
  link.close();
  return { ...settings, host: host ?? 'localhost', port: port ?? 6379 };
}

/** The password stays percent-encoded, as `-u` wants it. */
function passwordFrom(url: string): string {
  const inQuery = /[?&]password=/.test(url) && !/^[^?]*:[^?/]+@/.test(url);
  const extract = inQuery
    ? 's/.*[?&]password=([^&]*).*/\\1/'
    : 's,^[^/@]*//,,; s/@[^@?]*([?].*)?$//; s/^[^:]*://';
  return `printf %s "$REDIS_URL" | sed -E '${extract}; s/@/%40/g; s/:/%3A/g'`;
}
