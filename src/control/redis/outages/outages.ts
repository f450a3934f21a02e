import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../errors.js';
import { Refusal } from '../errors.js';
import type { RedisLink } from '../link.js';
import { script } from '../script.js';

const PROBE_MS = 250;
const LASTING_MS = 2000;
// Redis holds a script back whenever it holds writes back, as during a failover.
const PROBE = script<[], number>('return 1');

/** The nodes that have stopped answering. Each is probed until it answers, so that no message waits for it. */
export class Outages {
  private readonly away = new Map<string, { since: number; error: unknown }>();

  constructor(
    private readonly link: RedisLink,
    private readonly deadlineMs: number,
    private readonly onEnd: () => void,
  ) {
    // An outage can begin before its cause is known, as with a call during the first attempt to connect.
    link.events.on('failure', () => {
      for (const outage of this.away.values()) outage.error = link.whyNotReady();
    });
  }

  /** The outage of the node that holds the key. `since` is a reading of `performance.now`. */
  of(key: string): { since: number; error: unknown } | undefined {
    return this.away.size === 0 ? undefined : this.away.get(this.link.nodeOf(key));
  }

  /** `isTold` says that the toggles tell of an outage already. They can't name a Cluster's node, or see a slow Redis. */
  problems(isTold: boolean): string[] {
    return [...this.away].flatMap(([node, { since, error }]) => {
      if (performance.now() - since < LASTING_MS || (isTold && node === '')) return [];
      const where = node === '' ? '' : ` on its node ${node}`;
      return `${messageOf(error)} The limits and dedupe marks${where} are not shared meanwhile.`;
    });
  }

  begin(key: string, error: unknown): void {
    const node = this.link.nodeOf(key);
    if (this.away.has(node)) return;
    this.away.set(node, { since: performance.now(), error });
    void this.probe(key).then(() => {
      this.away.delete(node);
      this.onEnd();
    });
  }

  private async probe(key: string): Promise<void> {
    while (!this.link.closed) {
      try {
        return void (await this.link.call(this.deadlineMs, (redis) => PROBE(redis, key)));
      } catch (error) {
        if (error instanceof Refusal) return;
      }
      await sleep(PROBE_MS, undefined, { ref: false });
    }
  }
}
