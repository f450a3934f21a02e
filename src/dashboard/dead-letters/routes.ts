import { z } from 'zod';
import type { Routes } from '../../server/daemon/http/router.js';
import { readJson } from '../requests.js';
import { changeRoutes } from './change-routes.js';
import { readRoutes } from './read-routes.js';
import type { DeadContext } from './request.js';
import type { JobView } from './views.js';

const jobSchema = z.object({ id: z.string().max(64) });

export function deadRoutes(context: DeadContext): Routes {
  const { jobs, access } = context;
  return {
    ...readRoutes(context),
    ...changeRoutes(context),
    'GET /ui/dead/jobs': ({ incoming }): { jobs: JobView[] } => ({
      // A selection and a note can quote a letter.
      jobs: access.isAdmin(incoming)
        ? jobs.views
        : jobs.views.map((job) => ({ ...job, which: '', note: undefined, letterSet: undefined })),
    }),
    async 'POST /ui/dead/dismiss'(request) {
      jobs.dismiss((await readJson(request, jobSchema)).id);
      return {};
    },
    async 'POST /ui/dead/stop'(request) {
      await jobs.stop((await readJson(request, jobSchema)).id);
      return {};
    },
  };
}
