// Real processes on loopback, for the tests, the benchmark and the soak test.
import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './free-port.js';
import { postgresLaunchers } from './postgres.js';

export const CLI = join(import.meta.dirname, '../dist/cli/main.js');
export const REDIS_SERVER = process.env.REDIS_SERVER_BIN || 'redis-server';

const removeFolder = (folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 5 });

/** `atEnd` is given what undoes each folder and process, to call in reverse. Of any output, `maxLog` is kept. */
export function launchers(atEnd, maxLog = Infinity) {
  function tempFolder() {
    const folder = mkdtempSync(join(tmpdir(), 'queuereader-'));
    atEnd(() => removeFolder(folder));
    return folder;
  }

  /** Gives a child process `log`, which has both streams, `ended`, `stop` and `waitFor`. */
  function adopt(child) {
    const changes = new EventEmitter().setMaxListeners(0);
    let hasEnded = false;
    const note = (text) => {
      child.log = (child.log + text).slice(-maxLog);
      changes.emit('change');
    };
    child.log = '';
    for (const stream of [child.stdout, child.stderr]) stream?.setEncoding('utf8').on('data', note);
    child.on('error', (error) => note(error.message));
    /** The exit code, or the name of the signal. */
    child.ended = new Promise((resolve) => {
      child.on('close', (code, signal) => {
        hasEnded = true;
        changes.emit('change');
        resolve(code ?? signal);
      });
    });
    child.stop = (signal = 'SIGKILL') => (child.kill(signal), child.ended);
    /** The first match in the log. Rejects if the program ends without one. */
    child.waitFor = async (pattern) => {
      for (;;) {
        const match = pattern.exec(child.log);
        if (match) return match;
        if (hasEnded) throw new Error(`${child.spawnfile} ended without printing ${pattern}:\n${child.log}`);
        await once(changes, 'change');
      }
    };
    atEnd(() => child.stop());
    return child;
  }

  /** Resolves with the process once its output has matched each pattern. */
  async function startProcess(program, args, ...patterns) {
    const child = adopt(spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'] }));
    for (const pattern of patterns) await child.waitFor(pattern);
    return child;
  }

  /** nsqd or nsqlookupd: the given binary, or the bundled one. `start` brings it back on the same ports and folder. */
  async function startDaemon(name, binary, flags = [], folder = name === 'nsqd' ? tempFolder() : undefined) {
    const [tcp, http] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const [program, ...args] = binary ? [binary] : [process.execPath, CLI, name];
    args.push(`--tcp-address=${tcp}`, `--http-address=${http}`, '--broadcast-address=127.0.0.1');
    if (folder) args.push(`--data-path=${folder}`, '--https-address=127.0.0.1:0');
    args.push(...(typeof flags === 'function' ? await flags({ tcp, http }) : flags));
    const request = (path, init) =>
      fetch(`http://${http}${path}`, { ...init, headers: { connection: 'close' } });
    const daemon = {
      tcp,
      http,
      folder,
      async start(...moreFlags) {
        daemon.child = await startProcess(
          program,
          [...args, ...moreFlags],
          /TCP: listening/,
          /HTTP: listening/,
        );
        return daemon;
      },
      stop: (signal = 'SIGTERM') => daemon.child.stop(signal),
      get: async (path) => (await request(path)).json(),
      async post(path, body) {
        const response = await request(path, { method: 'POST', body });
        const text = await response.text();
        if (!response.ok) throw new Error(`POST ${path}: ${response.status} ${text}`);
        return text;
      },
      stats: async () => (await daemon.get('/stats?format=json')).topics ?? [],
      async create(topic, ...channels) {
        await daemon.post(`/topic/create?${new URLSearchParams({ topic })}`);
        for (const channel of channels)
          await daemon.post(`/channel/create?${new URLSearchParams({ topic, channel })}`);
      },
      async close() {
        await daemon.child.stop();
        if (folder) removeFolder(folder);
      },
    };
    return daemon.start();
  }

  /** redis-server, or the program in REDIS_SERVER_BIN. `start` brings it back on the same port and folder. */
  async function startRedis(flags = []) {
    const port = await freePort();
    const args = ['--port', `${port}`, '--bind', '127.0.0.1', '--dir', tempFolder(), '--save', '', ...flags];
    const redis = {
      port,
      tcp: `127.0.0.1:${port}`,
      url: `redis://127.0.0.1:${port}`,
      async start() {
        redis.child = await startProcess(REDIS_SERVER, args, /Ready to accept connections/);
        return redis;
      },
      stop: (signal = 'SIGTERM') => redis.child.stop(signal),
    };
    return redis.start();
  }

  return {
    tempFolder,
    adopt,
    startProcess,
    startDaemon,
    startRedis,
    ...postgresLaunchers({ tempFolder, adopt }),
  };
}
