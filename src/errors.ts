/** Stable codes. Programs may switch on them; messages are for people and may change. */
export type ErrorCode =
  /** An option, name, argument or declaration is wrong. Trying again won't help. */
  | 'INVALID_OPTION'
  /** A peer could not be reached, or the link to it broke or went silent. */
  | 'CONNECTION_FAILED'
  /** A peer sent something that is not the NSQ protocol. */
  | 'PROTOCOL_VIOLATION'
  | 'TLS_FAILED'
  | 'AUTH_FAILED'
  | 'LOOKUP_FAILED'
  /** nsqd answered with an error frame. */
  | 'NSQD_ERROR'
  /** The message never left this process. */
  | 'PUBLISH_NOT_SENT'
  /** nsqd said no, and does not have the message. */
  | 'PUBLISH_REFUSED'
  /** The message was sent and no answer came: nsqd may have it. */
  | 'PUBLISH_UNKNOWN'
  /** A warning: messages are stored, but on fewer nodes than their topic's `copies`. */
  | 'TOO_FEW_COPIES'
  | 'HANDLER_FAILED'
  | 'HANDLER_TIMEOUT'
  /** nsqd has taken the message back, and will deliver it again. */
  | 'MESSAGE_LOST'
  /** A call's slot under a concurrency limit could not be renewed, so another call may have it. */
  | 'SLOT_LOST'
  | 'REDIS_UNAVAILABLE'
  | 'CLOSED';

export class QueueReaderError extends Error {
  override readonly name: string = 'QueueReaderError';
  /** Whether the same call may succeed later. */
  readonly retryable: boolean;

  constructor(
    readonly code: ErrorCode,
    message: string,
    options: { retryable?: boolean; cause?: unknown } = {},
  ) {
    super(message, options);
    this.retryable = options.retryable ?? false;
  }
}

export function invalidOption(message: string): QueueReaderError {
  return new QueueReaderError('INVALID_OPTION', message);
}

export { messageOf } from './thrown.js';
