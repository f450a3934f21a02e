import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import type { Cancel } from '../clock.js';
import type { Delivery, Step } from '../delivery.js';
import type { Host } from '../host.js';
import { keyOf, scopedKey } from './options.js';
import { describeLimit, type RateLimitSettings } from './rate-limit.js';

/** A message over its budget waits here at most this long, and such messages fill at most this share of the slots. */
const BRIEF_MS = 1000;
const WAITING_SHARE = 0.25;
const MAX_POSTPONEMENT_MS = 600_000;
const MAX_REMEMBERED_KEYS = 10_000;

/** A rate limit that never slows intake: what is over its budget is postponed, or dropped. */
export class WindowLimit {
  /** By key, the deliveries for the next request. A key is here while a request of its own is under way. */
  private readonly asking = new Map<string | undefined, Delivery[]>();
  private readonly waiting = new Map<Delivery, Cancel>();
  /** By a key's checksum, when its last postponed message is due. */
  private readonly booked = new LRUCache<number, number>({ max: MAX_REMEMBERED_KEYS });
  private readonly reason: string;

  constructor(
    private readonly host: Host,
    private readonly settings: RateLimitSettings,
    private readonly next: Step,
  ) {
    this.reason = `over ${describeLimit(settings)}`;
    host.onStop(() => this.waiting.forEach((cancel) => cancel()));
  }

  readonly step: Step = (delivery) => {
    const { key, route } = this.settings;
    let name: string | undefined;
    try {
      name = key && keyOf('@RateLimit', key, delivery.payload);
    } catch (error) {
      return this.host.fail(delivery, error);
    }
    this.ask(route === undefined ? name : scopedKey(this.settings, name ?? ''), delivery);
  };

  private ask(key: string | undefined, delivery: Delivery): void {
    const queued = this.asking.get(key);
    if (queued) queued.push(delivery);
    else void this.request(key, [delivery]);
  }

  private async request(key: string | undefined, first: Delivery[]): Promise<void> {
    const { host, settings } = this;
    const budget = { reader: host.id, key, limit: settings.limit, perMs: settings.per, paced: false };
    for (let deliveries = first; deliveries.length > 0; deliveries = this.asking.get(key) ?? []) {
      this.asking.set(key, []);
      const { granted, retryInMs } = await host.control.take(budget, deliveries.length);
      for (const [place, delivery] of deliveries.filter(({ state }) => state === 'unstarted').entries()) {
        if (place < granted) this.next(delivery);
        else this.refuse(key, delivery, retryInMs);
      }
    }
    this.asking.delete(key);
  }

  private refuse(key: string | undefined, delivery: Delivery, retryInMs: number): void {
    const { host, reason } = this;
    const { whenLimited, limit, per } = this.settings;
    if (whenLimited === 'drop') return host.answer(delivery, { name: 'dropped', reason });

    const now = host.clock.now();
    const brief = Math.floor(now - delivery.arrivedAt) + retryInMs <= BRIEF_MS;
    if (whenLimited === 'wait' && brief && this.waiting.size + 1 <= host.maxInFlight * WAITING_SHARE) {
      const cancel = host.clock.after(retryInMs, () => {
        this.waiting.delete(delivery);
        if (delivery.state === 'unstarted') this.ask(key, delivery);
      });
      this.waiting.set(delivery, cancel);
      return;
    }
    // Each message gets the next free turn of its key. With one delay for all, a hot key's backlog would spin.
    const checksum = crc32(key ?? '');
    const turn = Math.max(now + retryInMs, (this.booked.get(checksum) ?? -Infinity) + per / limit);
    const due = Math.min(turn, now + MAX_POSTPONEMENT_MS);
    this.booked.set(checksum, due);
    host.answer(delivery, { name: 'handedBack', reason, delay: Math.ceil(due - now) });
  }
}
