// Switching one key of a reader with `@Fair`. A key is users' text, so it travels in the body and never in a URL.
import { z } from 'zod';
import type { Fleet } from '../operations/fleet/fleet.js';
import type { Routes } from '../server/daemon/http/router.js';
import type { Audit, Change } from './audit.js';
import { timeLimit } from './reader-routes.js';
import { readForm } from './requests.js';

const keySchema = z.object({
  name: z.string(),
  key: z.string(),
  shown: z.array(z.object({ key: z.string(), at: z.number().optional(), until: z.number().optional() })),
});
const disableSchema = keySchema.extend({ duration: timeLimit.optional(), reason: z.string().optional() });

export function keyRoutes(fleet: () => Fleet, audit: Audit): Routes {
  return {
    async 'POST /ui/disable-key'(request) {
      const { name, key, duration: forMs, ...rest } = await readForm(request, disableSchema);
      const options = { ...rest, forMs, replace: true, by: audit.actorOf(request.incoming) };
      const { keys, disobeying, warnings } = await fleet().disableKeys(name, [key], options);
      audit.record(request.incoming, changeOf('disable_key', name, keys[0]));
      const lines = disobeying.map(({ id, why }) => `${id} ${why}, so it goes on handling every key.`);
      return { message: [...lines, ...warnings].join(' ') };
    },
    async 'POST /ui/enable-key'(request) {
      const { name, key, shown } = await readForm(request, keySchema);
      const by = audit.actorOf(request.incoming);
      const { enabled, warnings } = await fleet().enableKeys(name, [key], { by, shown });
      if (enabled[0]) audit.record(request.incoming, changeOf('enable_key', name, enabled[0]));
      return { message: warnings.join(' ') };
    },
  };
}

function changeOf(action: string, name: string, key: string | undefined): Change {
  const [topic = '', channel] = name.split('/');
  return { action, topic, channel, key };
}
