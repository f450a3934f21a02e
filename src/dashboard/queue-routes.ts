// What the pages do to topics, channels and nodes, beyond what NSQ's /api can.
import { z } from 'zod';
import { publish } from '../operations/actions.js';
import type { Cluster } from '../operations/cluster.js';
import { type Discard, discardShown, impactOf } from '../operations/discard.js';
import { historyDetail } from '../operations/report.js';
import { findNode } from '../operations/roster/retire.js';
import { nameSchema } from '../protocol/names.js';
import { HttpError } from '../server/daemon/http/http-request.js';
import type { Routes } from '../server/daemon/http/router.js';
import type { Audit } from './audit.js';
import { checkForm, readForm, warningOf } from './requests.js';

const publishSchema = z.object({
  topic: nameSchema,
  body: z.string().min(1, 'which is empty. NSQ takes no empty message.'),
});
const queue = { topic: nameSchema, channel: nameSchema.optional() };
const discardSchema = z.object({
  action: z.enum(['empty', 'delete', 'tombstone']),
  ...queue,
  node: z.string().optional(),
});
const confirmedSchema = discardSchema.extend({
  shown: z.array(z.object({ node: z.string(), ...queue, messages: z.number() })),
  alsoNew: z.boolean().default(false),
  reason: z.string().optional(),
});
const retireSchema = z.object({ node: z.string(), reason: z.string().optional() });

export function queueRoutes(cluster: Cluster, audit: Audit): Routes {
  return {
    async 'POST /ui/publish'(request) {
      const { topic, body } = await readForm(request, publishSchema);
      const { value: node, failures } = await publish(cluster, topic, Buffer.from(body));
      if (!node) throw new HttpError(502, 'UPSTREAM_ERROR: the cluster has no nsqd to publish to');
      audit.record(request.incoming, { action: 'publish_message', topic, node });
      return { node, ...warningOf(failures) };
    },
    async 'GET /ui/discard'(request) {
      const discard = checkForm(discardSchema, Object.fromEntries(new URLSearchParams(request.search)));
      const { value, failures } = await impactOf(cluster, checkScope(discard));
      return { ...value, failures };
    },
    async 'POST /ui/discard'(request) {
      const { shown, alsoNew, reason, ...discard } = await readForm(request, confirmedSchema);
      const { value: messages, failures } = await discardShown(cluster, checkScope(discard), shown, alsoNew);
      const { action, topic, channel, node } = discard;
      const target = action === 'tombstone' ? 'topic_producer' : channel ? 'channel' : 'topic';
      audit.record(request.incoming, { action: `${action}_${target}`, topic, channel, node });
      const count = `${messages.toLocaleString('en')} message${messages === 1 ? '' : 's'}`;
      await audit.remember(request.incoming, {
        ...{ action, reason, name: channel ? `${topic}/${channel}` : topic },
        detail: historyDetail(failures, node ? `${count} on ${node}` : count),
      });
      return { messages, ...warningOf(failures) };
    },
    async 'POST /ui/retire-node'(request) {
      const { node, reason } = await readForm(request, retireSchema);
      await cluster.memory.retire(findNode((await cluster.discover()).unlisted, node));
      audit.record(request.incoming, { action: 'retire_node', topic: '', node });
      await audit.remember(request.incoming, { action: 'retire', name: node, reason });
      return {};
    },
  };
}

function checkScope(discard: Discard): Discard {
  const { action, channel, node } = discard;
  if (action === 'tombstone' ? node !== undefined && channel === undefined : node === undefined)
    return discard;
  throw new HttpError(400, 'A tombstone names a topic and a node, and no other act names a node.');
}
