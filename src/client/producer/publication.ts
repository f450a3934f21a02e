import { invalidOption } from '../../errors.js';
import { toMilliseconds, type Duration } from '../../formats/duration.js';
import type { SizedBody } from '../../protocol/commands.js';
import { MAX_MESSAGE_SIZE } from '../../protocol/frames.js';
import type { PublishError } from '../errors.js';

export interface PublishOptions {
  /** How long nsqd keeps the message from consumers. Its `--max-req-timeout`, an hour by default, is the most. */
  delay?: Duration | undefined;
}

/** nsqd counts nanoseconds in 64 bits, and would wrap a longer delay round. */
const MAX_DELAY_MS = 9e12;

/** One message, from the call until it is settled. */
export class Publication implements SizedBody {
  readonly size: number;
  /** When it stops waiting to be sent, on the clock of `performance.now()`. */
  deadline = 0;
  /** It was in a batch that nsqd refused without saying which message was at fault. */
  alone = false;
  /** It was sent before, and no answer came. */
  unknown = false;
  /** How many nodes were unable to store it. */
  refusals = 0;
  resolve!: () => void;
  reject!: (error: PublishError) => void;

  /** Throws at what no nsqd would take. */
  constructor(
    readonly topic: string,
    readonly body: string | Uint8Array,
    readonly delay: number,
    readonly copies = 1,
    readonly minCopies = 1,
  ) {
    this.size = typeof body === 'string' ? Buffer.byteLength(body) : body.length;
    if (this.size === 0) throw invalidOption(`A body for ${topic} is empty. NSQ takes one byte or more.`);
    if (this.size > MAX_MESSAGE_SIZE) throw invalidOption(`A body for ${topic} is larger than 512 MiB.`);
  }
}

/** In whole milliseconds. */
export function delayOf(options: PublishOptions | undefined): number {
  if (options === undefined) return 0;
  if (
    typeof options !== 'object' ||
    options === null ||
    Object.keys(options).some((key) => key !== 'delay')
  ) {
    throw invalidOption("A publish has one option, as in { delay: '5s' }.");
  }
  return Math.min(Math.ceil(toMilliseconds(options.delay ?? 0, 'The delay of a publish')), MAX_DELAY_MS);
}
