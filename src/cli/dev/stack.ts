import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readVariable } from '../../formats/variables.js';
import { startNsqd, startNsqlookupd } from '../../server/index.js';
import { startNsqadmin } from '../../dashboard/nsqadmin.js';
import { choosePort, HOST, type Listener } from './ports.js';
import { type DevRedis, findRedis } from './redis.js';

interface Daemon {
  tcpAddress: string;
  httpAddress: string;
}

/** Everything that a service needs around it. It outlasts the service's restarts, and so do its messages. */
export interface Stack {
  /** Samples and the printed lines go to the first. */
  nodes: [Daemon, ...Daemon[]];
  lookupd: Daemon;
  dashboard: { httpAddress: string };
  redis?: DevRedis;
  keyPrefix?: string;
  close(): Promise<void>;
}

export async function startStack(options: {
  port?: number;
  dataPath?: string;
  nodes?: number;
}): Promise<Stack> {
  const closers: (() => unknown)[] = [];
  const close = async (): Promise<void> => {
    for (const closer of closers.splice(0).reverse()) await closer();
  };
  const keep = <Started extends { close(): Promise<void> }>(daemon: Started): Started => {
    closers.push(() => daemon.close());
    return daemon;
  };
  const address = async (listener: Listener, node?: number) =>
    `${HOST}:${await choosePort(listener, options.port, node)}`;
  const logLevel = 'error';

  try {
    const scratch = mkdtempSync(join(tmpdir(), 'queuereader-dev-'));
    closers.push(() => rmSync(scratch, { recursive: true, force: true }));
    const dataPath = options.dataPath ?? scratch;

    const redis = await findRedis(options.port, scratch);
    closers.push(() => redis?.server?.stop());
    const lookupd = keep(
      await startNsqlookupd({
        tcpAddress: await address('nsqlookupd TCP'),
        httpAddress: await address('nsqlookupd HTTP'),
        logLevel,
      }),
    );
    const startNode = async (node: number): Promise<Daemon> => {
      const folder = node === 0 ? dataPath : join(dataPath, `node-${node + 1}`);
      mkdirSync(folder, { recursive: true });
      return keep(
        await startNsqd({
          tcpAddress: await address('nsqd TCP', node),
          httpAddress: await address('nsqd HTTP', node),
          lookupdTcpAddress: [lookupd.tcpAddress],
          dataPath: folder,
          // On one host they would have the same, and could give two messages one id.
          ...(node > 0 && { nodeId: node }),
          logLevel,
        }),
      );
    };
    const nodes: Stack['nodes'] = [await startNode(0)];
    while (nodes.length < (options.nodes ?? 1)) nodes.push(await startNode(nodes.length));
    const keyPrefix = readVariable('QUEUEREADER_KEY_PREFIX');
    const dashboard = keep(
      await startNsqadmin({
        httpAddress: await address('the dashboard'),
        lookupdHttpAddress: [lookupd.httpAddress],
        redis: redis?.url,
        keyPrefix,
        logLevel,
      }),
    );
    return { nodes, lookupd, dashboard, redis, keyPrefix, close };
  } catch (error) {
    await close();
    throw error;
  }
}

/** This process's variables, with those that name NSQ and Redis pointing at the stack and nowhere else. */
export function environmentFor(stack: Stack): NodeJS.ProcessEnv {
  return {
    ...process.env,
    NSQD_TCP_ADDRESSES: stack.nodes.map(({ tcpAddress }) => tcpAddress).join(),
    // Empty rather than unset, or a service that loads a .env file would fill them in from there.
    NSQLOOKUPD_HTTP_ADDRESSES: '',
    NSQ_ADDRESS_MAP: '',
    REDIS_URL: stack.redis?.url ?? '',
  };
}
