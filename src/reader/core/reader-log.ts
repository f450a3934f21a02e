import type { Logger } from 'pino';
import type { ReaderStatus } from '../../reader-status.js';
import { RepeatLimiter } from '../../telemetry/logs/repeat-limiter.js';
import { messageWithCauses } from '../../thrown.js';
import type { Delivery } from './delivery.js';
import type { Answer } from './outcomes.js';
import { CommonReasons, withoutIds } from './reasons.js';

const MAX_TEXT_LENGTH = 1000;

const LINES = {
  finished: 'Finished',
  skipped: 'Skipped',
  requeued: 'Requeued',
  dropped: 'Dropped',
  deadLettered: 'Dead-lettered',
  handedBack: 'Handed back',
};

/** Reasons and errors can quote a body of any size. */
export function clip(text: string): string {
  return text.length > MAX_TEXT_LENGTH
    ? `${text.slice(0, MAX_TEXT_LENGTH).replace(/[\ud800-\udbff]$/, '')}…`
    : text;
}

function fieldsOf({ message, call }: Delivery): object {
  return { id: message.id, attempts: message.attempts, ...call?.span?.logFields };
}

/** What a reader tells people: log lines, with repeats summarised, and the faults that its status shows. */
export class ReaderLog {
  /** By kind, so that each is stated once and can be withdrawn. */
  readonly problems = new Map<string, string>();
  readonly reasons = new CommonReasons();
  lastError: ReaderStatus['lastError'];
  private readonly repeats: RepeatLimiter;
  private readonly debugs: boolean;

  constructor(readonly pino: Logger) {
    this.repeats = new RepeatLimiter(pino);
    this.debugs = pino.isLevelEnabled('debug');
  }

  finished(delivery: Delivery): void {
    if (this.debugs) this.pino.debug(fieldsOf(delivery), LINES.finished);
  }

  answered(delivery: Delivery, answer: Answer): void {
    const { name, fault, reason, delay, error } = answer;
    const discarded = name === 'deadLettered' || name === 'dropped';
    if (fault || discarded) {
      const message = clip(fault === 'failed' ? messageWithCauses(error) : (reason ?? ''));
      const at = Date.now();
      if (fault) this.lastError = { message, at };
      if (fault === 'failed') this.reasons.add('failed', message, at);
      if (discarded) this.reasons.add(name, message, at);
    }
    const line = fault === 'failed' ? `${LINES[name]} after a failure` : LINES[name];
    if (discarded) {
      const level = fault === 'failed' ? 'error' : fault || name === 'deadLettered' ? 'warn' : 'info';
      this.write(level, line, delivery, answer);
    } else if (fault || (name === 'requeued' && reason)) {
      this.write('warn', line, delivery, answer);
    } else if (this.debugs) {
      this.pino.debug({ ...fieldsOf(delivery), reason, delay }, line);
    }
  }

  lost(delivery: Delivery): void {
    this.write('warn', 'nsqd took a message back, and will deliver it again', delivery);
  }

  /** Something that needs a person. It stays in the status until it is withdrawn. */
  report(kind: string, problem: string): void {
    if (this.problems.get(kind) !== problem) this.write('error', problem);
    this.problems.set(kind, problem);
  }

  write(
    level: 'info' | 'warn' | 'error',
    line: string,
    delivery?: Delivery,
    { reason, delay, error }: Omit<Answer, 'name'> = {},
  ): void {
    const cause = clip(error === undefined ? (reason ?? '') : messageWithCauses(error));
    const kind = cause ? `${line} (${withoutIds(cause)})` : line;
    if (!this.repeats.admit(level, kind)) return;
    const fields = { ...(delivery && fieldsOf(delivery)), reason: reason && clip(reason), delay };
    try {
      this.pino[level]({ ...fields, err: error }, line);
    } catch {
      // Anything can be thrown, even what can't be serialised.
      this.pino[level]({ ...fields, err: cause }, line);
    }
  }

  close(): void {
    this.repeats.close();
  }
}
