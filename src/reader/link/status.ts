import type { Fault } from '../../client/connection/fault.js';
import type { ReaderStatus } from '../../reader-status.js';
import type { Link } from '../core/link.js';

/** A status is sent to Redis again and again, and a cluster can have hundreds of nodes. */
const MAX_NAMED_FAULTS = 10;

/** Adds what the link has, and what it can't read. */
export function describeLink(link: Link, status: ReaderStatus): void {
  const { connections, reachable, faults = [] } = link;
  status.connections = connections;
  status.reachable = reachable;
  if (link.readsReplays) status.features?.push('replay');
  if (!reachable && faults.length > 0) status.whyUnreachable = faults[0]!.error.message;
  const lasting = faults.filter((fault) => fault.lasting);
  status.problems.push(...lasting.slice(0, MAX_NAMED_FAULTS).map(problemOf));
  if (lasting.length > MAX_NAMED_FAULTS)
    status.problems.push(
      `${lasting.length - MAX_NAMED_FAULTS} more daemons can't be used. The log names them.`,
    );
}

function problemOf({ address, error }: Fault): string {
  if (error.code === 'LOOKUP_FAILED') return `New nodes may go unnoticed: ${error.message}`;
  const { code } = (error.cause ?? {}) as NodeJS.ErrnoException;
  const isUnresolved = code === 'ENOTFOUND' || code === 'EAI_AGAIN';
  const fix = isUnresolved
    ? " Correct the address or nsqd's --broadcast-address, or set NSQ_ADDRESS_MAP."
    : '';
  return `Messages on ${address} are not being read. ${error.message}${fix}`;
}
