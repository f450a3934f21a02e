import { execFileSync } from 'node:child_process';
import { Redis } from 'ioredis';
import { onTestFinished } from 'vitest';
import { REDIS_SERVER } from '../../scripts/launchers.js';
import { startRedis, withProcess } from './processes.js';

export { REDIS_SERVER };

/** The oldest that works. Its scripts can't write at `maxmemory`, and its ACL has no read-only patterns. */
export const isRedis6 = () => / v=6\./.test(execFileSync(REDIS_SERVER, ['--version'], { encoding: 'utf8' }));

/** The rules of an ACL, as docs/redis.md says to write them for the Redis under test. */
export const aclFor = (rules) => (isRedis6() ? rules.map((rule) => rule.replace('%R~', '~')) : rules);

/** A real redis-server (or the program in REDIS_SERVER_BIN), and a client for the test's own use. */
export async function spawnRedis(flags = []) {
  const redis = withProcess(await startRedis(flags));
  const client = new Redis({
    port: redis.port,
    host: '127.0.0.1',
    lazyConnect: true,
    retryStrategy: () => 50,
  });
  client.on('error', () => {});
  onTestFinished(() => client.disconnect());
  return Object.assign(redis, { client });
}
