import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { CLI, launchers } from '../../scripts/launchers.js';

export { freePort } from '../../scripts/free-port.js';
export { CLI };

export const ROOT = join(import.meta.dirname, '../..');

/** What these start or make is gone when the test ends. */
export const { adopt, tempFolder, startDaemon, startRedis, startPostgres, startPgBouncer } =
  launchers(onTestFinished);

function viewOf(child) {
  return {
    child,
    /** Both streams, in the order that they arrived. */
    get output() {
      return child.log;
    },
    exited: child.ended,
    waitFor: child.waitFor,
    stop: (signal = 'SIGTERM') => child.stop(signal),
  };
}

/** Gives a server `process`, which is like the result of `launch` and follows its restarts. */
export function withProcess(server) {
  return Object.defineProperty(server, 'process', { get: () => viewOf(server.child) });
}

/** Starts a program that is killed when the test ends. */
export function launch(program, args, { env = {}, ...options } = {}) {
  const child = adopt(spawn(program, args, { env: { ...process.env, ...env }, ...options }));
  const running = Object.assign(viewOf(child), { stdout: '', stderr: '' });
  for (const name of ['stdout', 'stderr']) child[name]?.on('data', (text) => (running[name] += text));
  return running;
}

/** Starts a command of the built executable. */
export function launchCli(args, options) {
  return launch(process.execPath, [CLI, ...args], options);
}

/** Runs a command of the built executable to its end. */
export async function runCli(args, { input, ...options } = {}) {
  const running = launchCli(args, options);
  running.child.stdin.on('error', () => {}).end(input);
  const code = await running.exited;
  return { code, stdout: running.stdout, stderr: running.stderr };
}
