// Real processes on loopback, for the benchmark and the soak test. Each is killed when this process exits.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './free-port.js';

export const CLI = join(import.meta.dirname, '../dist/cli/main.js');

const children = new Set();
const folders = new Set();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  for (const folder of folders) removeFolder(folder);
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'queuereader-'));
  folders.add(folder);
  return folder;
}

export function removeFolder(folder) {
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  folders.delete(folder);
}

function adopt(child) {
  children.add(child);
  child.log = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => (child.log = (child.log + text).slice(-20_000)));
  }
  child.ended = once(child, 'close').then(([code, signal]) => (children.delete(child), code ?? signal));
  child.stop = (signal = 'SIGKILL') => (child.kill(signal), child.ended);
  return child;
}

/** Resolves with the process once its output has matched each pattern. */
export function startProcess(program, args, ...patterns) {
  const child = adopt(spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'] }));
  return new Promise((resolve, reject) => {
    const check = () => patterns.every((pattern) => pattern.test(child.log)) && resolve(child);
    child.stdout.on('data', check);
    child.stderr.on('data', check);
    check();
    child.ended.then(() => reject(new Error(`${program} ended:\n${child.log}`)), reject);
  });
}

/** Runs a module, which finds its options as JSON in its first argument. `next` gives each message that it sends. */
export function startWorker(file, options, execArgv = []) {
  const child = adopt(fork(file, [JSON.stringify(options)], { silent: true, execArgv }));
  const inbox = [];
  child.on('message', (message) => inbox.push(message));
  child.next = async () => {
    if (inbox.length === 0) await Promise.race([once(child, 'message'), child.ended]);
    if (inbox.length === 0) throw new Error(`${file} ended:\n${child.log}`);
    return inbox.shift();
  };
  return child;
}

/** nsqd or nsqlookupd: the given binary, or the bundled one. `start` brings it back on the same ports. */
export async function startDaemon(name, binary, flags = []) {
  const [tcp, http] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const folder = name === 'nsqd' ? tempFolder() : undefined;
  const args = [`--tcp-address=${tcp}`, `--http-address=${http}`, '--broadcast-address=127.0.0.1'];
  if (folder) args.push(`--data-path=${folder}`, '--https-address=127.0.0.1:0');
  args.push(...(typeof flags === 'function' ? await flags({ tcp, http }) : flags));
  const request = async (path, method) => {
    const response = await fetch(`http://${http}${path}`, { method, headers: { connection: 'close' } });
    if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`);
    return response;
  };
  const daemon = {
    tcp,
    http,
    folder,
    async start() {
      const [program, ...before] = binary ? [binary] : [process.execPath, CLI, name];
      daemon.child = await startProcess(program, [...before, ...args], /TCP: listening/, /HTTP: listening/);
      return daemon;
    },
    stats: async () => (await (await request('/stats?format=json', 'GET')).json()).topics ?? [],
    async create(topic, ...channels) {
      await request(`/topic/create?topic=${topic}`, 'POST');
      for (const channel of channels)
        await request(`/channel/create?topic=${topic}&channel=${channel}`, 'POST');
    },
    async close() {
      await daemon.child.stop();
      if (folder) removeFolder(folder);
    },
  };
  return daemon.start();
}

export async function startRedis(flags = []) {
  const port = await freePort();
  const args = ['--port', `${port}`, '--bind', '127.0.0.1', '--dir', tempFolder(), '--save', '', ...flags];
  const redis = {
    tcp: `127.0.0.1:${port}`,
    async start() {
      redis.child = await startProcess('redis-server', args, /Ready to accept connections/);
      return redis;
    },
  };
  return redis.start();
}

/** What Linux knows of a process. Elsewhere each figure is NaN. */
export function usageOf({ pid }) {
  const read = (path) => (process.platform === 'linux' ? readFileSync(`/proc/${pid}/${path}`, 'utf8') : '');
  const field = (path, name) => Number(new RegExp(`${name}:\\s*(\\d+)`).exec(read(path))?.[1]);
  const [user, system] = read('stat').replace(/.*\) /, '').split(' ').slice(11).map(Number);
  return {
    cpuMs: (user + system) * 10,
    rssMb: field('status', 'VmRSS') / 1024,
    peakMb: field('status', 'VmHWM') / 1024,
    writtenMb: field('io', 'wchar') / 2 ** 20,
    handles: process.platform === 'linux' ? readdirSync(`/proc/${pid}/fd`).length : NaN,
  };
}
