import { spawnSync } from 'node:child_process';
import { redisCliFor } from './redis-cli.js';
import { readVariable } from '../../formats/variables.js';
import { shellWord } from '../shell-word.js';
import { Child } from './child.js';
import { say } from './output.js';
import { anyPort, choosePort, HOST } from './ports.js';

export interface DevRedis {
  url: string;
  /** How a person reaches it. It never holds REDIS_URL's password. */
  cli: string;
  /** Absent when the server is not ours. */
  server?: Child;
}

/** The Redis in REDIS_URL, else a redis-server of our own, else none. */
export async function findRedis(basePort: number | undefined, cwd: string): Promise<DevRedis | undefined> {
  const url = readVariable('REDIS_URL');
  if (url) return { url, cli: await redisCliFor(url, shellWord) };
  if (spawnSync('redis-server', ['--version']).error) return undefined;

  const port = (await choosePort('Redis', basePort)) || (await anyPort());
  let lastLine = '';
  const server = await new Promise<Child | undefined>((resolve) => {
    const args = ['--bind', HOST, '--port', `${port}`, '--save', ''];
    const onLine = (line: string): void => {
      lastLine = line;
      if (/ready to accept connections/i.test(line)) resolve(child);
    };
    const child = new Child('redis-server', args, { cwd, onLine });
    void child.exited.then(() => resolve(undefined));
  });
  if (server) return { url: `redis://${HOST}:${port}`, cli: `redis-cli -p ${port}`, server };
  say(`redis-server did not start: ${lastLine}`);
  return undefined;
}
