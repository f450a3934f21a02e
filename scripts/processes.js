// Processes for the benchmark and the soak test. Each is killed when this process exits.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { launchers } from './launchers.js';

export { CLI } from './launchers.js';

const MAX_LOG = 20_000;

const cleanUps = [];
process.on('exit', () => cleanUps.reverse().forEach((cleanUp) => cleanUp()));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

const { adopt, tempFolder, startProcess, startDaemon, startRedis, startPostgres } = launchers(
  (cleanUp) => cleanUps.push(cleanUp),
  MAX_LOG,
);
export { tempFolder, startProcess, startDaemon, startRedis, startPostgres };

/** Runs a module, which finds its options as JSON in its first argument. `next` gives each message that it sends. */
export function startWorker(file, options, execArgv = [], stdout = 'pipe') {
  const child = adopt(
    fork(file, [JSON.stringify(options)], { stdio: ['pipe', stdout, 'pipe', 'ipc'], execArgv }),
  );
  const inbox = [];
  child.on('message', (message) => inbox.push(message));
  child.next = async () => {
    if (inbox.length === 0) await Promise.race([once(child, 'message'), child.ended]);
    if (inbox.length === 0) throw new Error(`${file} ended:\n${child.log}`);
    return inbox.shift();
  };
  return child;
}

/** What Linux knows of a process. Elsewhere each figure is NaN, and there are no handles. */
export function usageOf({ pid }) {
  const read = (path) => (process.platform === 'linux' ? readFileSync(`/proc/${pid}/${path}`, 'utf8') : '');
  const field = (path, name) => Number(new RegExp(`${name}:\\s*(\\d+)`).exec(read(path))?.[1]);
  const [user, system] = read('stat').replace(/.*\) /, '').split(' ').slice(11).map(Number);
  return {
    cpuMs: (user + system) * 10,
    rssMb: field('status', 'VmRSS') / 1024,
    peakMb: field('status', 'VmHWM') / 1024,
    writtenMb: field('io', 'wchar') / 2 ** 20,
    handles: process.platform === 'linux' ? handlesOf(pid) : [],
  };
}

/** What each open descriptor leads to, as in `socket:[123]`, `/a/file` or `/a/file (deleted)`. */
function handlesOf(pid) {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return []; // It was closed meanwhile.
    }
  });
}
