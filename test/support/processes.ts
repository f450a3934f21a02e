import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

export { freePort } from '../../scripts/free-port.js';

export const ROOT = join(import.meta.dirname, '../..');
export const CLI = join(ROOT, 'dist/cli/main.js');

/** A folder that is removed when the test ends. */
export function tempFolder() {
  const path = mkdtempSync(join(tmpdir(), 'queuereader-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true, maxRetries: 3 }));
  return path;
}

/** Starts a program that is killed when the test ends. */
export function launch(program, args, { env = {}, ...options } = {}) {
  const child = spawn(program, args, { env: { ...process.env, ...env }, ...options });
  const changes = new EventEmitter().setMaxListeners(0);
  let ended = false;
  const running = {
    child,
    stdout: '',
    stderr: '',
    /** Both streams, in the order that they arrived. */
    output: '',
    /** The exit code, or the name of the signal. */
    exited: new Promise((resolve) => {
      child.on('error', (error) => (running.output += error.message));
      child.on('close', (code, signal) => {
        ended = true;
        changes.emit('change');
        resolve(code ?? signal);
      });
    }),
    /** The first match in the output. Rejects if the program ends without one. */
    async waitFor(pattern) {
      for (;;) {
        const match = pattern.exec(running.output);
        if (match) return match;
        if (ended) throw new Error(`${program} ended without printing ${pattern}:\n${running.output}`);
        await once(changes, 'change');
      }
    },
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return running.exited;
    },
  };
  for (const name of ['stdout', 'stderr']) {
    child[name]?.setEncoding('utf8').on('data', (text) => {
      running[name] += text;
      running.output += text;
      changes.emit('change');
    });
  }
  onTestFinished(() => running.stop('SIGKILL'));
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
