import { SIZE_PREFIX } from '../../protocol/commands.js';
import type { Publication } from './publication.js';

/** The messages of one PUB, DPUB or MPUB. */
export interface Batch {
  publications: Publication[];
  /** As nsqd counts the body of an MPUB. */
  size: number;
}

/** The publications that wait to be sent, oldest first. */
export class SendQueue {
  private items: Publication[] = [];
  private head = 0;

  get first(): Publication | undefined {
    return this.items[this.head];
  }

  add(publication: Publication): void {
    this.items.push(publication);
  }

  /** Returns some to the front, to be sent again. */
  putBack(publications: Publication[]): void {
    this.items = publications.concat(this.items.slice(this.head));
    this.head = 0;
  }

  remove(matches: (publication: Publication) => boolean): Publication[] {
    const removed: Publication[] = [];
    const kept: Publication[] = [];
    for (const item of this.items.slice(this.head)) (matches(item) ? removed : kept).push(item);
    this.items = kept;
    this.head = 0;
    return removed;
  }

  /** About `room` bytes from the front, in as few commands as keep each topic's order. */
  take(room: number, maxBatchSize: number): Batch[] {
    const batches: Batch[] = [];
    const filling = new Map<string, Batch>();
    for (let item; room > 0 && (item = this.first); this.head++) {
      const size = SIZE_PREFIX + item.size;
      const shares = item.delay === 0 && !item.alone;
      let batch = shares ? filling.get(item.topic) : undefined;
      if (!batch || batch.size + size > maxBatchSize) {
        batches.push((batch = { publications: [], size: SIZE_PREFIX }));
        if (shares) filling.set(item.topic, batch);
        else filling.delete(item.topic);
      }
      batch.publications.push(item);
      batch.size += size;
      room -= size;
    }
    if (this.head * 2 >= this.items.length) this.putBack([]);
    return batches;
  }
}
