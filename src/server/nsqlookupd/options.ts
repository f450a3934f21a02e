import { z } from 'zod';
import { flag } from '../../formats/flags.js';
import { daemonFlags, listenFlag } from '../daemon/options.js';

// These are compared with a clock and set no timer, so they may be as long as in Go.
const ANY_LENGTH = { max: Number.MAX_SAFE_INTEGER };

export const nsqlookupdOptionsSchema = z.strictObject({
  tcpAddress: listenFlag('Where to listen for nsqd nodes', '127.0.0.1:4160'),
  httpAddress: listenFlag('Where to listen for HTTP', '127.0.0.1:4161'),
  broadcastAddress: flag.text(
    "The address at which nsqd reaches the HTTP port (default: loopback, or the host's name)",
  ),
  inactiveProducerTimeout: flag.duration(
    'How long a node stays listed after its last ping',
    '300s',
    ANY_LENGTH,
  ),
  tombstoneLifetime: flag.duration(
    'How long a tombstone hides a node from lookups of a topic',
    '45s',
    ANY_LENGTH,
  ),
  ...daemonFlags('nsqlookupd'),
});

/** nsqlookupd's flags in camelCase. */
export type NsqlookupdOptions = z.input<typeof nsqlookupdOptionsSchema>;
