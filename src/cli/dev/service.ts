import { Child } from './child.js';
import { readable } from './log-line.js';
import { say } from './output.js';

/** The user's service. One copy runs at a time, and the next starts only once that one has drained. */
export class Service {
  private child?: Child;
  private draining?: Promise<void>;
  /** The build to run after the drain. */
  private next?: string;

  constructor(private readonly options: { cwd: string; env: NodeJS.ProcessEnv }) {}

  get isRunning(): boolean {
    return this.child !== undefined;
  }

  restart(main: string): void {
    if (!this.child) return this.start(main);
    say('Rebuilt. Draining and restarting the service.');
    this.next = main;
    this.draining ??= this.child.stop();
  }

  async stop(): Promise<void> {
    this.next = undefined;
    await (this.draining ??= this.child?.stop());
  }

  /** Cuts a drain short. */
  kill(): void {
    this.child?.kill();
  }

  private start(main: string): void {
    const onLine = (line: string): void => console.log(readable(line));
    this.child = new Child(process.execPath, ['--enable-source-maps', main], { ...this.options, onLine });
    void this.child.exited.then((status) => {
      const { draining, next } = this;
      this.child = this.draining = this.next = undefined;
      if (next !== undefined) this.start(next);
      else if (!draining)
        say(`The service exited (${status}). Its messages wait. Save a file to start it again.`);
    });
  }
}
