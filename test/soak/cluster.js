// Three nsqd, two nsqlookupd, Redis, three readers, two producers and an upstream. Every link goes through a proxy.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { startDaemon, startRedis } from '../../scripts/processes.js';
import { openProxy } from '../../scripts/proxy.js';
import { CHANNELS } from './ledger.js';
import { worker } from './workers.js';

const PER_SECOND = 200;
const NUMBERS_PER_PRODUCER = 10_000_000;

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, at) => make(at)));

export async function startCluster(ledger, { finishFirst }) {
  const proxies = [];
  const proxied = async (name, target) => {
    const proxy = await openProxy(target);
    proxies.push({ name, proxy });
    return proxy.address;
  };

  const upstream = { mode: 'up' };
  const server = createServer(({ url }, response) => {
    const [channel, numbers = ''] = url.slice(1).split('?');
    if (upstream.mode === 'hanging') return;
    if (upstream.mode === 'failing' || (upstream.mode === 'flaky' && Math.random() < 0.3)) {
      return response.writeHead(503).end();
    }
    for (const n of numbers.split(',').filter(Boolean)) ledger.recordHandled(channel, Number(n));
    response.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  const redis = await startRedis(['--appendonly', 'yes', '--appendfsync', 'always']);
  const lookupds = await times(2, () => startDaemon('nsqlookupd', process.env.NSQLOOKUPD_BIN));
  const peers = await times(2, (at) => proxied(`nsqd to nsqlookupd ${at}`, lookupds[at].tcp));
  const nodes = [];
  const nsqds = await times(3, (at) =>
    startDaemon('nsqd', process.env.NSQD_BIN, async ({ tcp }) => {
      nodes[at] = await proxied(`nsqd ${at}`, tcp);
      return [
        `--broadcast-tcp-port=${nodes[at].split(':')[1]}`,
        '--msg-timeout=3s',
        '--max-bytes-per-file=1000000',
        ...peers.map((peer) => `--lookupd-tcp-address=${peer}`),
      ];
    }),
  );
  for (const nsqd of nsqds) await nsqd.create('jobs', ...CHANNELS);

  const lookupd = await times(2, (at) => proxied(`nsqlookupd ${at}`, lookupds[at].http));
  const readers = await times(3, async (at) => {
    const options = {
      lookupd,
      redis: `redis://${await proxied(`reader ${at} to Redis`, redis.tcp)}`,
      upstream: `http://127.0.0.1:${server.address().port}`,
      callsFile: ledger.callsFile,
      triesFile: ledger.triesFile,
      finishFirst,
      immortal: at === 0,
    };
    return worker('reader.js', () => options);
  });
  let lives = 0;
  const producers = await times(2, () =>
    worker('producer.js', () => ({
      nodes,
      first: NUMBERS_PER_PRODUCER * lives++,
      acksFile: ledger.acksFile,
      perSecond: PER_SECOND,
    })),
  );

  const members = { nsqd: nsqds, nsqlookupd: lookupds, redis: [redis], reader: readers, producer: producers };
  return { members, proxies, upstream };
}
