import { stat } from 'node:fs/promises';
import { messageOf } from '../../errors.js';
import type { Logger } from '../daemon/log.js';
import { readClients, type Client } from './clients.js';

interface Loaded {
  clients: Client[];
  /** The file on disk can't be used, and `clients` are from an earlier one. */
  stale: boolean;
}

/** Reads the file, and gives a function for what it holds now: it is read again whenever it has changed. */
export async function followGrantsFile(path: string, log: Logger): Promise<() => Promise<Loaded>> {
  const read = async (): Promise<Loaded> => {
    const clients = await readClients(path);
    log.info(`AUTH: read ${clients.length} clients from ${path}`);
    return { clients, stale: false };
  };
  let version = await versionOf(path);
  let loaded = Promise.resolve(await read());
  return async () => {
    const now = await versionOf(path);
    if (now === version) return loaded;
    version = now;
    loaded = loaded.then(({ clients }) =>
      read().catch((error: unknown) => {
        log.error(`AUTH: the earlier grants stay in force: ${messageOf(error)}`);
        return { clients, stale: true };
      }),
    );
    return loaded;
  };
}

function versionOf(path: string): Promise<string> {
  return stat(path).then(
    ({ ino, size, ctimeMs, mtimeMs }) => `${ino} ${size} ${ctimeMs} ${mtimeMs}`,
    () => 'missing',
  );
}
