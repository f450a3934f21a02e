import { createHash } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';

let own: { space?: string } | undefined;

/** Names this boot and pid namespace, on Linux. A hostname won't do: containers can share one. */
export function pidSpace(): string | undefined {
  try {
    own ??= {
      space: createHash('sha256')
        .update(readFileSync('/proc/sys/kernel/random/boot_id'))
        .update(readlinkSync('/proc/self/ns/pid'))
        .digest('base64url')
        .slice(0, 22),
    };
  } catch {
    own = {};
  }
  return own.space;
}
