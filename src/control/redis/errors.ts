import { messageOf, QueueReaderError } from '../../errors.js';

/** Replies by which Redis says that it can't serve anyone just now. */
const NOT_SERVING =
  /^(?:LOADING|BUSY|CLUSTERDOWN|MASTERDOWN|TRYAGAIN)\b|^ERR (?:Connection|Host is|Broken pipe)/;
const READ_ONLY = /READONLY|read.?only replica/;

/** What ioredis rejects with. */
type Failure = Error & { command?: { name: string; args: unknown[] } };

/** Redis was there and said no, as when it is out of memory. */
export class Refusal extends QueueReaderError {
  constructor(
    message: string,
    /** In Redis's words. */
    readonly reason: string,
  ) {
    super('REDIS_UNAVAILABLE', message, { retryable: true });
  }

  /** Whether it comes from a state that Redis is in, such as a failover, and not from how it is set up. */
  get mayPass(): boolean {
    return READ_ONLY.test(this.reason) || /^(?:OOM|MISCONF|NOREPLICAS)\b/.test(this.reason);
  }
}

export function isReadOnly(error: unknown): boolean {
  return READ_ONLY.test(messageOf(error));
}

/** The error has no `cause`: ioredis attaches the command, with its password or user data, and loggers would print it. */
export function redisError(server: string, error: unknown, tls: boolean): QueueReaderError {
  const text = messageOf(error);
  const reason = text
    .replace(/(?: \[in \w+\]| script: \w{40}|, with args beginning)[^]*/, '')
    .replace(/\.$/, '');
  const { name, command } = error instanceof Error ? (error as Failure) : ({} as Partial<Failure>);
  if (name !== 'ReplyError' || !command || NOT_SERVING.test(reason)) {
    const message = `${server} is unavailable: ${reason}.${tls ? tlsFix(reason) : ''}`;
    return new QueueReaderError('REDIS_UNAVAILABLE', message, { retryable: true });
  }
  const scripted = command.name.startsWith('eval');
  const refused = /\[in (\w+)\]/.exec(text)?.[1] ?? (scripted ? 'EVAL' : command.name.toUpperCase());
  const fix = fixOf(reason, refused, String(command.args[scripted ? 2 : 0]));
  return new Refusal(`${server} refuses ${refused}: ${reason}.${fix && ` ${fix}`}`, reason);
}

function fixOf(reason: string, command: string, key: string): string {
  if (/^NOPERM|ACL failure|user executing the script/.test(reason)) {
    const rule = / access /.test(reason) ? keyRule(command, key) : commandRule(reason, command);
    return `Add ${rule} to the user's ACL.${rule.startsWith('%R') ? ' On Redis 6.2, leave out %R.' : ''}`;
  }
  if (READ_ONLY.test(reason)) return "It is a replica: use the primary's address.";
  if (reason.startsWith('MOVED')) return 'It is a Cluster node: write redis+cluster:// in its URL.';
  if (reason.startsWith('NOAUTH')) return 'Put the password in the URL.';
  return reason.startsWith('OOM') ? 'Free some memory, or raise maxmemory.' : '';
}

function commandRule(reason: string, command: string): string {
  if (command === 'EVAL') return '+eval +evalsha';
  return `+${/'([\w|]+)' command/.exec(reason)?.[1] ?? command.toLowerCase()}`;
}

/** The rest of a versioned key may be a message's data. */
function keyRule(command: string, key: string): string {
  const stem = /^[^]*?(?:v\d+|toggle|throttle):/.exec(key)?.[0];
  const pattern = (stem ?? key).replace(/[*?[\]\\]/g, '\\$&') + (stem ? '*' : '');
  return `${command === 'GET' && !/v\d+:$/.test(stem ?? '') ? '%R' : ''}~${pattern}`;
}

function tlsFix(reason: string): string {
  if (/self.signed|unable to (?:verify|get local)/.test(reason))
    return ' Name its CA in the URL: ?cacert=<file>.';
  // In TLS 1.3 the alert may be lost to the hang-up that follows it.
  const hungUp = /certificate required|ECONNRESET|EPIPE|Connection is closed|max retries/.test(reason);
  return hungUp ? ' If it wants a client certificate, name one in the URL: ?cert=<file>&key=<file>.' : '';
}
