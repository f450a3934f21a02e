import { z } from 'zod';

/** How long a node is reported as missing after nsqlookupd last listed it. */
export const NODE_KEPT_MS = 24 * 3_600_000;
export const MAX_NODES = 1000;

export const nodeRecordSchema = z.object({
  version: z.literal(1),
  tcpAddress: z.string(),
  /** Its HTTP address. A node that is known only from readers' reports has none. */
  address: z.string().optional(),
  hostname: z.string(),
  /** The nsqlookupd addresses through which it was found. They tell clusters apart that share a Redis. */
  lookupds: z.array(z.string()),
  /** When it was first and last listed, in Unix milliseconds. Of two records of one node, the later `seenAt` holds. */
  firstSeenAt: z.number(),
  seenAt: z.number(),
  /** Someone has said that the node is gone on purpose. */
  retired: z.boolean().optional(),
});

export type NodeRecord = z.infer<typeof nodeRecordSchema>;

/** Where records outlive a process. */
export interface NodeStore {
  loadNodes(): Promise<NodeRecord[]>;
  saveNodes(records: NodeRecord[]): Promise<void>;
}

export function asRetired(record: NodeRecord): NodeRecord {
  return { ...record, retired: true, seenAt: Math.max(Date.now(), record.seenAt + 1) };
}
