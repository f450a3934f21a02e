import { measure, race, startPeerNsqd, using, worker } from '../harness.js';
import { COST, table, target } from '../report.js';
import { fill } from '../wire.js';

const WARM_UP = 50_000;
// Without a surplus, the last messages would wait for nsqd's flush timer.
const SURPLUS = 20_000;

export const drain = (name, count, options) => () =>
  using(startPeerNsqd(), async (nsqd) => {
    await nsqd.create('clicks', 'count');
    await fill(nsqd, 'clicks', WARM_UP + count + SURPLUS);
    while ((await nsqd.stats())[0].depth > 0);
    return measure(await worker(name, nsqd, { warmUp: WARM_UP, count, ...options }));
  });

export async function run(rounds, { scale }) {
  const sized = (name, count, options) => drain(name, Math.ceil(count * scale), options);
  const rates = [];
  const noted = (figures) => (rates.push(figures.rate), figures);
  const checkout = process.env.BASELINE;
  const results = await race(rounds, {
    'queuereader at 2,500': () => sized('reader', 800_000, { maxInFlight: 2500 })().then(noted),
    'nsqjs at 2,500': sized('nsqjs-reader', 150_000, { maxInFlight: 2500 }),
    'bare loop at 2,500': sized('bare-loop', 800_000, { maxInFlight: 2500 }),
    'queuereader at 2,500, with a rate limit and a breaker': sized('reader', 800_000, {
      maxInFlight: 2500,
      guarded: true,
    }),
    'queuereader at 100': sized('reader', 500_000, { maxInFlight: 100 }),
    'nsqjs at 100': sized('nsqjs-reader', 150_000, { maxInFlight: 100 }),
    ...(checkout && { 'the baseline at 2,500': sized('reader', 800_000, { maxInFlight: 2500, checkout }) }),
  });
  const [ours, nsqjs, bare, guarded, ours100, nsqjs100, baseline] = Object.values(results);
  table('Draining, by max in flight', COST, results);
  target("times nsqjs's rate at 2,500", ours.rate / nsqjs.rate, { atLeast: 4 });
  target("times nsqjs's rate at 2,500, in the slowest round", Math.min(...rates) / nsqjs.rate, {
    atLeast: 4,
  });
  if (baseline) target("share of the baseline's CPU at 2,500", ours.cpu / baseline.cpu, { atMost: 1 });
  target("share of nsqjs's CPU at 2,500", ours.cpu / nsqjs.cpu, { atMost: 0.25 });
  target("times nsqjs's rate at 100", ours100.rate / nsqjs100.rate, { atLeast: 2 });
  target('share of the plain rate with a rate limit and a breaker', guarded.rate / ours.rate, {
    atLeast: 0.7,
  });
  target("share of the bare loop's rate", ours.rate / bare.rate, { atLeast: 0.8 });
}
