// Routes for the dashboard's own pages. They may change in any release.
import { z } from 'zod';
import type { Disobeying, Fleet } from '../operations/fleet/fleet.js';
import { MAX_RAMP_MS, MIN_RAMP_MS } from '../control/throttles/ramp-key.js';
import { parseConcurrency, parseRate } from '../control/throttles/value.js';
import { duration } from '../formats/duration.js';
import { publish } from '../operations/actions.js';
import type { Cluster } from '../operations/cluster.js';
import { nameSchema } from '../protocol/names.js';
import { HttpError } from '../server/daemon/http/http-request.js';
import type { Routes } from '../server/daemon/http/router.js';
import type { Access } from './access.js';
import type { Audit, Change } from './audit.js';
import type { Monitor } from './monitor.js';
import { readJson, warningOf } from './requests.js';
import type { Overview } from './views.js';

const toggleSchema = z.object({
  name: z.string(),
  duration: duration({ needsUnit: true, min: 1000, max: 365 * 24 * 3_600_000 }).optional(),
  reason: z.string().optional(),
});
const enableSchema = toggleSchema.extend({
  ramp: duration({ needsUnit: true, min: MIN_RAMP_MS, max: MAX_RAMP_MS }).optional(),
});
const throttleSchema = toggleSchema.extend({
  rate: parsed(parseRate, 'which is not a rate above 0. Write, for example, 50/s or 600/m.'),
  concurrency: parsed(parseConcurrency, 'which is not a whole number above 0.'),
});
const publishSchema = z.object({
  topic: nameSchema,
  body: z.string().min(1, 'which is empty. NSQ takes no empty message.'),
});

interface Parts {
  cluster: Cluster;
  fleet?: Fleet;
  monitor: Monitor;
  access: Access;
  audit: Audit;
}

export function uiRoutes({ cluster, fleet, monitor, access, audit }: Parts): Routes {
  const requireFleet = (): Fleet => {
    if (fleet) return fleet;
    throw new HttpError(400, 'Start nsqadmin with --redis to switch readers and see their history.');
  };
  return {
    async 'GET /ui/overview'({ incoming }): Promise<Overview> {
      return {
        ...(await monitor.snapshot()),
        user: access.userOf(incoming),
        isAdmin: access.isAdmin(incoming),
      };
    },
    'GET /ui/series': (request) => ({ points: monitor.observer.series.points(request.required('of')) }),
    'GET /ui/history': async () => ({ acts: await requireFleet().history.list() }),

    async 'POST /ui/disable'(request) {
      const { name, duration: forMs, reason } = await readJson(request, toggleSchema);
      const by = audit.actorOf(request.incoming);
      const { sharedWith } = await requireFleet().disable(name, { forMs, reason, by });
      audit.record(request.incoming, changeOf('disable', name));
      return { message: sharedWith.length > 0 ? `Its key also disables ${sharedWith.join(', ')}.` : '' };
    },
    async 'POST /ui/enable'(request) {
      const { name, ramp: rampMs } = await readJson(request, enableSchema);
      const by = audit.actorOf(request.incoming);
      const { stillDisabled, disobeying } = await requireFleet().enable(name, { by, rampMs });
      audit.record(request.incoming, changeOf('enable', name));
      const lines = stillDisabled.map(({ reader, by }) => `${reader} is still disabled by ${by.key}.`);
      return { message: [...lines, ...describeDisobeying(disobeying)].join(' ') };
    },
    async 'POST /ui/throttle'(request) {
      const { name, duration: forMs, reason, ...value } = await readJson(request, throttleSchema);
      if (!value.rate && !value.concurrency)
        throw new HttpError(400, 'Give a rate, a number of calls at once, or both.');
      const by = audit.actorOf(request.incoming);
      const { disobeying } = await requireFleet().throttle(name, value, { forMs, reason, by });
      audit.record(request.incoming, changeOf('throttle', name));
      return { message: describeDisobeying(disobeying).join(' ') };
    },
    async 'POST /ui/unthrottle'(request) {
      const { name } = await readJson(request, toggleSchema);
      const { stillThrottled } = await requireFleet().unthrottle(name, {
        by: audit.actorOf(request.incoming),
      });
      audit.record(request.incoming, changeOf('unthrottle', name));
      return {
        message: stillThrottled
          .map((other) => `${other.reader} is still slowed by what is set for ${other.name}.`)
          .join(' '),
      };
    },

    async 'POST /ui/publish'(request) {
      const { topic, body } = await readJson(request, publishSchema);
      const { value: node, failures } = await publish(cluster, topic, Buffer.from(body));
      if (!node) throw new HttpError(502, 'UPSTREAM_ERROR: the cluster has no nsqd to publish to');
      audit.record(request.incoming, { action: 'publish_message', topic, node });
      return { node, ...warningOf(failures) };
    },
  };
}

function parsed<Value>(parse: (text: string) => Value | undefined, fix: string) {
  return z
    .string()
    .refine((text) => parse(text) !== undefined, fix)
    .transform(parse)
    .optional();
}

function describeDisobeying(instances: Disobeying[]): string[] {
  return instances.map(({ id, why }) => `${id} ${why}, so it runs at full speed.`);
}

function changeOf(verb: string, name: string): Change {
  const [topic = '', channel] = name.split('/');
  return channel
    ? { action: `${verb}_reader`, topic, channel }
    : { action: `${verb}_service`, topic: '', service: name };
}
