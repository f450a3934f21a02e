import { type ChildProcess, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';

// The subshell waits for the pipe from this process to close, as it does however this process dies, and
// then signals the child's group. `exec` gives the program the shell's own process id.
const TETHER = 'exec 3<&0; (read _ <&3; kill 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-';
const KILL_AFTER_MS = 30_000;

export interface ChildOptions {
  cwd: string;
  env?: NodeJS.ProcessEnv;
  onLine: (line: string) => void;
}

/**
 * A program in a process group of its own, so that Ctrl-C reaches only `dev`, which stops things in order:
 * a service needs its Redis while it drains. It does not outlive `dev`.
 */
export class Child {
  /** The exit code, or the name of the signal. */
  readonly exited: Promise<number | string>;
  private readonly process: ChildProcess;

  constructor(program: string, args: string[], { onLine, ...options }: ChildOptions) {
    const child =
      process.platform === 'win32'
        ? spawn(program, args, options)
        : spawn('/bin/sh', ['-c', TETHER, 'sh', program, ...args], { ...options, detached: true });
    for (const input of [child.stdout, child.stderr]) createInterface({ input }).on('line', onLine);
    this.process = child;
    this.exited = new Promise((resolve) => {
      child.on('error', (error) => onLine(error.message));
      child.on('close', (code, signal) => resolve(code ?? signal ?? 1));
    });
  }

  async stop(): Promise<void> {
    this.process.kill('SIGTERM');
    const timer = setTimeout(() => this.kill(), KILL_AFTER_MS);
    await this.exited;
    clearTimeout(timer);
  }

  kill(): void {
    this.process.kill('SIGKILL');
  }
}
