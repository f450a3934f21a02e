import { QueueReaderError, type ErrorCode } from '../errors.js';
import { printable } from '../formats/text.js';

export const LONG_DELAY_FIX =
  "For a delay beyond nsqd's --max-req-timeout, use the outbox of queuereader/postgres, which keeps a message for up to 366 days.";
export const BIG_BODY_FIX = "Publish a reference to the data, or raise nsqd's --max-msg-size.";

const FIXES: [RegExp, string][] = [
  [/TLS required/, ' Set the tls option.'],
  [/^E_AUTH_FAILED/, ' Check authSecret or NSQ_AUTH_SECRET, and that nsqd can reach its auth server.'],
  [/heartbeat interval/, " Lower heartbeatInterval, or raise nsqd's --max-heartbeat-interval."],
  [/IDENTIFY msg timeout/, " Lower msgTimeout, or raise nsqd's --max-msg-timeout."],
  [/DPUB timeout \d+ out of range/, ` ${LONG_DELAY_FIX}`],
  [/message too big/, ` ${BIG_BODY_FIX}`],
  [/consumers for .* exceeds limit/, " Run fewer instances, or raise nsqd's --max-channel-consumers."],
];

/** An error frame. */
export class NsqdError extends QueueReaderError {
  /** Such as `E_BAD_TOPIC`. */
  readonly nsqdCode: string;

  constructor(
    address: string,
    readonly frame: string,
  ) {
    const nsqdCode = frame.split(' ', 1)[0]!;
    const retryable = /^E_((AUTH|SUB|[MD]?PUB)_FAILED|TOO_MANY_CONNECTIONS)$/.test(nsqdCode);
    const fix = FIXES.find(([sign]) => sign.test(frame))?.[1] ?? '';
    super(codeOf(nsqdCode, frame), `${address} answered ${printable(frame.slice(0, 500))}.${fix}`, {
      retryable,
    });
    this.nsqdCode = nsqdCode;
  }
}

function codeOf(nsqdCode: string, frame: string): ErrorCode {
  if (/^E_(AUTH_|UNAUTHORIZED)/.test(nsqdCode)) return 'AUTH_FAILED';
  return frame.includes('TLS required') ? 'TLS_FAILED' : 'NSQD_ERROR';
}

export type PublishErrorCode = 'PUBLISH_NOT_SENT' | 'PUBLISH_REFUSED' | 'PUBLISH_UNKNOWN';

/** Its `code` says what became of the message. */
export class PublishError extends QueueReaderError {
  declare readonly code: PublishErrorCode;
  /** With PUBLISH_REFUSED: nsqd's own code, such as `E_BAD_MESSAGE`. */
  readonly nsqdCode: string | undefined;
  /** From `publishMany`: the bodies that failed, by their place in the list. nsqd has all the others. */
  readonly failures: readonly { index: number; error: PublishError }[] | undefined;

  constructor(
    code: PublishErrorCode,
    message: string,
    options: { retryable: boolean; cause?: unknown; nsqdCode?: string; failures?: PublishError['failures'] },
  ) {
    super(code, message, options);
    this.nsqdCode = options.nsqdCode;
    this.failures = options.failures;
  }
}

export function connectionFailed(message: string, cause?: unknown): QueueReaderError {
  return new QueueReaderError('CONNECTION_FAILED', message, { retryable: true, cause });
}

export function unexpectedReply(address: string, reply: string): QueueReaderError {
  const shown = printable(JSON.stringify(reply.slice(0, 100)));
  return new QueueReaderError('PROTOCOL_VIOLATION', `${address} sent ${shown}, which answers no command.`);
}
