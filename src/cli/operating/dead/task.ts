// What the subcommands of `dead` share. Each gives 0 only if every node did its part.
import { constants } from 'node:os';
import type { Cluster } from '../../../operations/cluster.js';
import { countLetters, findDeadQueues, type DeadQueue } from '../../../operations/dead-letters/queue.js';
import type { ScanOptions, ScanResult } from '../../../operations/dead-letters/scan/scan.js';
import { checkSelection, type Selection } from '../../../operations/dead-letters/selection.js';
import type { Failure, Report } from '../../../operations/report.js';
import { openCluster } from '../cluster.js';
import { nsqAddresses, type NsqFlags, type RedisFlags } from '../command.js';
import type { ActorFlags } from '../history.js';
import { nsqAccess, type AccessFlags } from '../nsq-access.js';
import { printJson, Progress, say, warn } from '../output.js';

export interface DeadFlags extends NsqFlags, AccessFlags, RedisFlags, ActorFlags {
  json?: boolean;
  match?: string[];
  since?: number;
  until?: number;
  id?: string[];
  limit?: number;
  rate?: number;
  from?: string;
  again?: boolean;
  dryRun?: boolean;
  yes?: boolean;
}

export class DeadTask {
  readonly total: number;
  readonly progress = new Progress();
  private readonly interruption = new AbortController();

  private constructor(
    readonly reader: string,
    readonly flags: DeadFlags,
    readonly selection: Selection,
    readonly cluster: Cluster,
    readonly queues: DeadQueue[],
    /** The daemons that did not say whether they have any letters. */
    private readonly unanswered: Failure[],
    private readonly nsq: ScanOptions['nsq'],
  ) {
    this.total = countLetters(queues);
  }

  static async prepare(reader: string, flags: DeadFlags): Promise<DeadTask> {
    const { match, since, until, id: ids } = flags;
    const selection = checkSelection({ match, since, until, ids });
    const nsq = await nsqAccess(flags);
    const cluster = openCluster(
      { ...(nsqAddresses(flags) ?? { nsqdTcpAddress: ['127.0.0.1:4150'] }), ...nsq },
      flags,
    );
    const { value: queues, failures, lookupdsDown } = await findDeadQueues(cluster, reader);
    for (const { address, message } of lookupdsDown)
      warn(`Note: the nsqlookupd ${address} ${message}. Another one answered.`);
    return new DeadTask(reader, flags, selection, cluster, queues, failures, nsq);
  }

  get interrupted(): boolean {
    return this.interruption.signal.aborted;
  }

  /** Runs a scan with a line of progress. A signal stops it in good order, and a second one ends the process. */
  async scan<Result>(verb: string, work: (options: ScanOptions) => Promise<Result>): Promise<Result> {
    const { selection, nsq, total, interruption, progress } = this;
    const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'];
    const interrupt = (name: string): void => interruption.abort(name);
    for (const name of signals) process.once(name, interrupt);
    try {
      return await work({
        ...{ selection, nsq, signal: interruption.signal },
        onProgress: ({ examined, matched }) =>
          progress.show(`${verb} ${number(matched)}, having read ${number(examined)} of ${number(total)}`),
      });
    } finally {
      for (const name of signals) process.off(name, interrupt);
      progress.clear();
    }
  }

  /** For a question, whose count leaves those daemons out. */
  warnOfUnanswered(): void {
    for (const { address, message } of this.unanswered) warn(`Not counted: ${address} ${message}.`);
  }

  /** With the daemons that the scan never got to. */
  failuresOf(scanned: Report<ScanResult>): Failure[] {
    return [...this.unanswered, ...scanned.failures];
  }

  /** Prints the outcome, as `json` or as `lines`, and gives the exit code. */
  report(scanned: Report<ScanResult>, json: object, lines: string[]): number {
    const { reader, total, interrupted } = this;
    const failures = this.failuresOf(scanned);
    const { missing } = scanned.value;
    if (this.flags.json) printJson({ reader, total, ...json, missing, interrupted, failures });
    else lines.forEach(say);
    return this.conclude(scanned);
  }

  /** Says on stderr what was left undone, and gives the exit code. */
  conclude(scanned: Report<ScanResult>): number {
    const failures = this.failuresOf(scanned);
    const { missing } = scanned.value;
    for (const { address, message } of failures)
      warn(`Incomplete: ${address} ${message.replace(/\.$/, '')}.`);
    if (this.interrupted) {
      warn('Interrupted before the end. No letter is lost.');
      return 128 + constants.signals[this.interruption.signal.reason as NodeJS.Signals];
    }
    if (missing.length > 0) warn(`Not among them: ${missing.join(', ')}. "dead list" shows the ids.`);
    return failures.length + missing.length > 0 ? 1 : 0;
  }
}

export function number(count: number): string {
  return count.toLocaleString('en-US');
}
