import type { Message } from '../../../client/consumer/message.js';
import { messageOf } from '../../../errors.js';
import type { Cluster } from '../../cluster.js';
import type { ClusterNode } from '../../nodes.js';
import type { Failure, Report } from '../../report.js';
import { readLetter, type DeadLetter } from '../letter.js';
import { Pass } from './pass.js';
import { countLetters, type DeadQueue } from '../queue.js';
import { selector, selectsAll, type Selection } from '../selection.js';
import { tapDeadQueue, type TapOptions } from './tap.js';

const MAX_IN_FLIGHT = 2500;
/** The most letters that are copied and not yet finished, and so the most that a killed replay can repeat. */
export const MAX_REMOVING = 100;
/** The longest that a batch waits for a slow visitor before it goes back. */
const MAX_HOLD_MS = 3000;

export interface ScanCounts {
  examined: number;
  /** How many of those the visitor has dealt with. */
  matched: number;
}

export interface ScanResult extends ScanCounts {
  /** Those of the selection's ids that were not among them. */
  missing: string[];
}

export interface ScanOptions extends TapOptions {
  selection?: Selection;
  /** The scan ends after this many letters have matched. */
  limit?: number;
  onProgress?: (counts: ScanCounts) => void;
  /** Called with each letter that the visitor has dealt with. */
  onMatch?: (letter: DeadLetter) => void;
}

/** What is done with each letter that matches. With neither `read` nor `remove`, it is only counted. */
export interface Visitor {
  /** Undefined if the visitor can take a letter now. A promise must settle soon after the scan's signal aborts. */
  wait?(node: ClusterNode): Promise<unknown> | undefined;
  read?(letter: DeadLetter): void;
  /** The letter leaves its queue once this resolves. */
  remove?(letter: DeadLetter, node: ClusterNode): Promise<void>;
  /** The most letters to have in flight. */
  window?: number;
}

/**
 * Visits each letter once, node by node. NSQ has no peek, so a letter is taken and then handed back; until then
 * nsqd still has it, and a scan that is killed loses nothing.
 */
export async function scanDeadLetters(
  cluster: Cluster,
  queues: DeadQueue[],
  options: ScanOptions,
  visitor: Visitor = {},
): Promise<Report<ScanResult>> {
  const scan = new Scan(cluster, options, visitor);
  const failures: Failure[] = [];
  for (const queue of queues) {
    await scan.through(queue).catch((error: unknown) => {
      failures.push({ address: queue.node.address, message: messageOf(error) });
    });
  }
  return { value: { ...scan.counts, missing: [...scan.missing] }, failures };
}

/** How many letters a replay or a purge would take. All of them are counted without reading any. */
export async function countChosen(
  cluster: Cluster,
  queues: DeadQueue[],
  options: ScanOptions,
): Promise<Report<ScanResult>> {
  if (!selectsAll(options.selection ?? {})) return scanDeadLetters(cluster, queues, options);
  const matched = Math.min(countLetters(queues), options.limit ?? Infinity);
  return { value: { examined: matched, matched, missing: [] }, failures: [] };
}

class Scan {
  readonly counts: ScanCounts = { examined: 0, matched: 0 };
  readonly missing: Set<string>;
  private readonly selects: (letter: DeadLetter) => boolean;
  private readonly removing = new Set<Promise<void>>();
  private readonly removalErrors: Error[] = [];

  constructor(
    private readonly cluster: Cluster,
    private readonly options: ScanOptions,
    private readonly visitor: Visitor,
  ) {
    this.selects = selector(options.selection ?? {});
    this.missing = new Set(options.selection?.ids);
  }

  private get ended(): boolean {
    const { limit = Infinity, selection, signal } = this.options;
    const full =
      this.counts.matched + this.removing.size >= Math.min(limit, selection?.only?.size ?? Infinity);
    return full || this.removalErrors.length > 0 || Boolean(signal?.aborted);
  }

  async through(queue: DeadQueue): Promise<void> {
    if (this.ended) return;
    const pass = await Pass.start(this.cluster, queue);
    while (!this.ended && !pass.over) {
      let removalError: Error | undefined;
      const slow = await this.tap(pass).finally(() => ([removalError] = this.removalErrors.splice(0)));
      if (removalError) throw removalError;
      if (slow) await slow.wait;
      else if (this.ended || !(await pass.hasMore(this.options.signal))) return;
    }
  }

  /** Takes letters for as long as there is progress. If a slow visitor ended that, returns what the visitor waits for. */
  private async tap(pass: Pass): Promise<{ wait: Promise<unknown> } | undefined> {
    const { nsq, signal, onProgress } = this.options;
    const { window = MAX_IN_FLIGHT } = this.visitor;
    const { node } = pass.queue;
    const enough = (): boolean => pass.due;
    for await (const batch of tapDeadQueue(this.cluster, pass.queue, { window, enough, nsq, signal })) {
      const deadline = performance.now() + Math.min(MAX_HOLD_MS, batch[0]!.origin.msgTimeout / 3);
      try {
        for (const message of batch) {
          if (this.ended || pass.over) break;
          if (!pass.admit(message)) continue;
          const letter = readLetter(message, node.address);
          if (this.selects(letter)) {
            const wait = this.visitor.wait?.(node);
            if (wait) onProgress?.(this.counts);
            const late = wait && !(await resolvesBy(wait, deadline));
            // Without its connection a letter can't be finished, and `tapDeadQueue` is about to throw.
            if (this.ended || !message.origin.open) break;
            if (late) return { wait };
            this.visit(letter, message, pass);
            if (this.removing.size >= MAX_REMOVING) await Promise.all(this.removing);
          } else {
            pass.putBack(message);
          }
          this.counts.examined += 1;
        }
      } finally {
        await Promise.all(this.removing);
        onProgress?.(this.counts);
      }
      if (this.ended || pass.over) break;
    }
    return undefined;
  }

  private visit(letter: DeadLetter, message: Message, pass: Pass): void {
    const count = (): void => {
      this.counts.matched += 1;
      this.missing.delete(letter.id);
      this.options.onMatch?.(letter);
    };
    if (!this.visitor.remove) {
      this.visitor.read?.(letter);
      pass.putBack(message);
      return count();
    }
    pass.take();
    const removal: Promise<void> = this.visitor.remove(letter, pass.queue.node).then(
      () => {
        this.removing.delete(removal);
        message.finish();
        count();
      },
      (error: Error) => {
        this.removing.delete(removal);
        this.removalErrors.push(error);
      },
    );
    this.removing.add(removal);
  }
}

function resolvesBy(promise: Promise<unknown>, deadline: number): Promise<boolean> {
  let timer: NodeJS.Timeout;
  return Promise.race([
    promise.then(() => true),
    new Promise<boolean>((resolve) => (timer = setTimeout(resolve, deadline - performance.now(), false))),
  ]).finally(() => clearTimeout(timer));
}
