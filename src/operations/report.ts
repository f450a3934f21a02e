import { messageOf, QueueReaderError } from '../errors.js';

/** So that a cluster of hundreds of nodes doesn't run the process out of sockets. */
const MAX_CONCURRENT_CALLS = 64;

export interface Failure {
  /** The daemon's HTTP address. */
  address: string;
  /** Reads on from the address: "refused the connection". */
  message: string;
  /** The daemon is an nsqlookupd, and another one answered. */
  redundant?: true;
}

/** What the daemons that answered said, and which did not answer. */
export interface Report<Value> {
  value: Value;
  failures: Failure[];
}

/** What a person confirmed is no longer what the act would do, so nothing was changed. */
export class Outdated extends Error {
  constructor(whatChanged: string) {
    super(`${whatChanged} Nothing was changed.`);
  }
}

/** No daemon that was asked gave an answer. */
export class ClusterUnreachable extends QueueReaderError {
  constructor(readonly failures: Failure[]) {
    super('CONNECTION_FAILED', describeFailures(failures), { retryable: true });
  }
}

/** The failures that leave a part of the cluster unseen. */
export function gapsIn(failures: Failure[]): Failure[] {
  return failures.filter(({ redundant }) => !redundant);
}

export function describeFailures(failures: Failure[]): string {
  return failures.map(({ address, message }) => `${address} ${message}`).join('; ');
}

/** An act's detail for the history, which must not pass off a part of the act as the whole. */
export function historyDetail(failures: Failure[], detail?: string): string | undefined {
  if (failures.length === 0) return detail;
  const incomplete = `incomplete on ${[...new Set(failures.map(({ address }) => address))].join(', ')}`;
  return detail ? `${detail}, ${incomplete}` : incomplete;
}

/** Asks all the targets at once. The answers keep their order, and it never rejects. */
export async function askEach<Target extends string | { address: string }, Value>(
  targets: readonly Target[],
  ask: (target: Target) => Promise<Value>,
): Promise<Report<Value[]>> {
  const answers: Value[][] = [];
  const failures: Failure[][] = [];
  const queue = targets.entries();
  const work = async (): Promise<void> => {
    for (const [index, target] of queue) {
      try {
        answers[index] = [await ask(target)];
      } catch (error) {
        const address = typeof target === 'string' ? target : target.address;
        failures[index] = [{ address, message: messageOf(error) }];
      }
    }
  };
  await Promise.all(targets.slice(0, MAX_CONCURRENT_CALLS).map(work));
  return { value: answers.flat(), failures: failures.flat() };
}

/** Throws if there were failures and no answers. */
export function requireAnswer<Value>(report: Report<Value[]>): Report<Value[]> {
  if (report.value.length === 0 && report.failures.length > 0) throw new ClusterUnreachable(report.failures);
  return report;
}
