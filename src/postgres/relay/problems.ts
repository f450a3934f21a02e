import type { Logger } from 'pino';

const MENDED = {
  database: 'The outbox can use PostgreSQL again',
  nsq: 'The outbox can reach NSQ again',
  publishing: 'The outbox publishes to NSQ again',
  copies: 'The outbox has a node for every copy again',
  counts: 'The outbox is counted again',
  inbox: 'The inbox is pruned again',
};

type Subject = keyof typeof MENDED;

const LOG_EVERY_MS = 60_000;

/** What is wrong now, for the status. Each is logged when it begins, every minute while it lasts, and when it ends. */
export class Problems {
  private readonly current = new Map<Subject, { text: string; loggedAt: number }>();

  constructor(private readonly log: Logger) {}

  get all(): string[] {
    return [...this.current.values()].map(({ text }) => text);
  }

  has(subject: Subject): boolean {
    return this.current.has(subject);
  }

  set(subject: Subject, text: string): void {
    let loggedAt = this.current.get(subject)?.loggedAt ?? -Infinity;
    if (performance.now() - loggedAt >= LOG_EVERY_MS) {
      loggedAt = performance.now();
      this.log.warn(text);
    }
    this.current.set(subject, { text, loggedAt });
  }

  /** Drops problems that are not mended, so nothing is logged. */
  forget(...subjects: Subject[]): void {
    for (const subject of subjects) this.current.delete(subject);
  }

  clear(subject: Subject): void {
    if (this.current.delete(subject)) this.log.info(MENDED[subject]);
  }
}
