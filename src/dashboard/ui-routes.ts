// Routes for the dashboard's own pages. They may change in any release.
import { readFile } from 'node:fs/promises';
import type { Cluster } from '../operations/cluster.js';
import type { Fleet } from '../operations/fleet/fleet.js';
import { HttpError } from '../server/daemon/http/http-request.js';
import type { Routes } from '../server/daemon/http/router.js';
import type { Access } from './access.js';
import type { Audit } from './audit.js';
import { keyRoutes } from './key-routes.js';
import type { Monitor } from './monitor.js';
import { queueRoutes } from './queue-routes.js';
import { readerRoutes } from './reader-routes.js';
import type { Overview } from './views.js';

const RUNBOOK = new URL('../../docs/runbook.md', import.meta.url);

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
    'GET /ui/runbook': async () => ({
      markdown: await readFile(RUNBOOK, 'utf8').catch(() => {
        throw new HttpError(404, "This installation lacks the package's docs/runbook.md.");
      }),
    }),
    ...readerRoutes(requireFleet, audit),
    ...keyRoutes(requireFleet, audit),
    ...queueRoutes(cluster, audit),
  };
}
