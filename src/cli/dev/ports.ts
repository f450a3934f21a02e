import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { say } from './output.js';

export const HOST = '127.0.0.1';

const USUAL = {
  'nsqd TCP': 4150,
  'nsqd HTTP': 4151,
  'nsqlookupd TCP': 4160,
  'nsqlookupd HTTP': 4161,
  'the dashboard': 4171,
  Redis: 6379,
};
const REDIS_OFFSET = 30;
/** Each further nsqd takes the next two ports, and those of a sixth would reach nsqlookupd's. */
export const MAX_NODES = 5;
export const MAX_BASE_PORT = 65535 - REDIS_OFFSET;

export type Listener = keyof typeof USUAL;

/** The port, if it can be bound. It is never dialled: what listens there is not ours. */
async function tryPort(port: number): Promise<number | undefined> {
  const probe = createServer();
  try {
    await once(probe.listen(port, HOST), 'listening');
    return (probe.address() as AddressInfo).port;
  } catch {
    return undefined;
  } finally {
    await new Promise((closed) => probe.close(closed));
  }
}

export async function anyPort(): Promise<number> {
  const port = await tryPort(0);
  if (port === undefined) throw new Error(`No port on ${HOST} is free.`);
  return port;
}

/** The usual port, or the one that follows from `base`. Gives 0, for any, where that is taken. */
export async function choosePort(listener: Listener, base: number | undefined, node = 0): Promise<number> {
  if (base === 0) return 0;
  const offset = listener === 'Redis' ? REDIS_OFFSET : USUAL[listener] - USUAL['nsqd TCP'];
  const wanted = (base === undefined ? USUAL[listener] : base + offset) + 2 * node;
  if (await tryPort(wanted)) return wanted;
  say(`Port ${wanted} is taken, so ${listener} gets another.`);
  return 0;
}
