import { nsqOptionsSchema } from '../client/options.js';
import { Fleet } from '../operations/fleet/fleet.js';
import { invalidOption } from '../errors.js';
import { Cluster } from '../operations/cluster.js';
import { Observer } from '../operations/diagnosis/observer.js';
import { configRoutes } from '../server/daemon/http/config-routes.js';
import { serveHttp } from '../server/daemon/http/http-server.js';
import { configure } from '../server/daemon/options.js';
import { Reply } from '../server/daemon/http/router.js';
import { readTlsFiles } from '../server/daemon/tls.js';
import { Access } from './access.js';
import { apiRoutes } from './api-routes.js';
import { Audit } from './audit.js';
import { Jobs } from './dead-letters/jobs.js';
import { deadRoutes } from './dead-letters/routes.js';
import { ShownLetters } from './dead-letters/shown-letters.js';
import { Monitor } from './monitor.js';
import { mount } from './mount.js';
import { nsqadminOptionsSchema, type NsqadminOptions, type Settings } from './options.js';
import { pageRoutes } from './pages.js';
import { MAX_BODY_BYTES } from './requests.js';
import { uiRoutes } from './ui-routes.js';

export interface Nsqadmin {
  /** As bound, with the real port. */
  httpAddress: string;
  close(): Promise<void>;
}

/** Starts the dashboard. It starts while the cluster or Redis is away, and shows that. */
export async function startNsqadmin(given: NsqadminOptions): Promise<Nsqadmin> {
  const { options, log } = configure('nsqadmin', nsqadminOptionsSchema, given);
  if (options.lookupdHttpAddress.length + options.nsqdHttpAddress.length === 0) {
    throw invalidOption('nsqadmin needs a cluster. Give --lookupd-http-address or --nsqd-http-address.');
  }
  const tls = await tlsOf(options);
  const { addressMap } = options;
  const cluster = new Cluster({
    lookupdHttpAddress: options.lookupdHttpAddress,
    nsqdHttpAddress: options.nsqdHttpAddress,
    connectTimeout: options.httpClientConnectTimeout,
    requestTimeout: options.httpClientRequestTimeout,
    tls,
    addressMap,
  });
  const nsq = nsqOptionsSchema.parse({ tls, addressMap, authSecret: options.authSecret || undefined });
  const base = `/${options.basePath}/`.replace(/\/+/g, '/').slice(0, -1);
  const access = new Access(options);
  const pages = await pageRoutes(base);
  const { redis, keyPrefix } = options;
  const fleet = redis === undefined ? undefined : await Fleet.connect({ redis, keyPrefix });
  cluster.memory.store = fleet;
  const audit = new Audit(options, access, log, fleet?.history);
  const monitor = new Monitor(new Observer(cluster, fleet), log);
  const jobs = new Jobs();

  const routes = mount({
    base,
    access,
    onChange: () => monitor.forget(),
    pages: { ...pages, 'GET /ping': () => new Reply('OK') },
    data: {
      ...apiRoutes(cluster, audit),
      ...uiRoutes({ cluster, fleet, monitor, access, audit }),
      ...deadRoutes({ cluster, nsq, access, audit, jobs, sets: new ShownLetters() }),
      ...configRoutes({
        schema: nsqadminOptionsSchema,
        options,
        log,
        writable: {
          lookupdHttpAddress: (list) => cluster.setLookupds(list),
        },
        maxBytes: MAX_BODY_BYTES,
      }),
    },
  });
  const server = await serveHttp({
    address: options.httpAddress,
    routes,
    log,
    allowedHosts: options.allowHost,
  }).catch(async (error: unknown) => {
    await fleet?.close();
    throw error;
  });
  monitor.start();
  return {
    httpAddress: server.address,
    async close() {
      monitor.stop();
      await Promise.all([jobs.close(), server.close()]);
      await Promise.all([audit.close(), fleet?.close()]);
    },
  };
}

async function tlsOf(options: Settings) {
  const { httpClientTlsCert: cert, httpClientTlsKey: key, httpClientTlsRootCaFile: ca } = options;
  const rejectUnauthorized = !options.httpClientTlsInsecureSkipVerify;
  const servername = options.httpClientTlsServerName;
  if (!cert && !key && !ca && !servername && rejectUnauthorized) return undefined;
  return {
    ...(await readTlsFiles({ cert, key, ca }, '--http-client-tls')),
    rejectUnauthorized,
    ...(servername && { servername }),
  };
}
