// Both daemons at their defaults, under the same load from this process.
import { startDaemon } from '../../scripts/processes.js';
import { GO, race, using } from '../harness.js';
import { costOf, drain } from '../load.js';
import { COST, table, target } from '../report.js';
import { click, fill, mpub, pub, send } from '../wire.js';

const [BATCH, ONE] = [mpub('clicks', 200), pub('clicks', click(1))];

const LOADS = {
  'MPUB of 200': {
    atLeast: 2,
    count: 1_000_000,
    work: (nsqd, count) => send(nsqd.tcp, count / 200, () => BATCH),
  },
  'one PUB at a time': { atLeast: 1, count: 60_000, work: (nsqd, count) => send(nsqd.tcp, count, () => ONE) },
  draining: {
    atLeast: 1,
    count: 800_000,
    async prepare(nsqd) {
      await fill(nsqd, 'clicks', 920_000);
      while ((await nsqd.stats())[0].depth > 0);
    },
    work: (nsqd, count) => drain(nsqd, 'clicks', count),
  },
};

const under =
  (binary, { prepare, work, count }, channels = ['count']) =>
  () =>
    using(startDaemon('nsqd', binary), async (nsqd) => {
      await nsqd.create('clicks', ...channels);
      await prepare?.(nsqd);
      await work(nsqd, count / 10);
      return costOf(nsqd, count, () => work(nsqd, count));
    });

export async function run(rounds) {
  const contestants = Object.entries(LOADS).flatMap(([name, load]) => [
    [`${name}, bundled`, under(undefined, load)],
    ...(GO ? [[`${name}, Go`, under(GO, load)]] : []),
  ]);
  const results = await race(rounds, Object.fromEntries(contestants));
  table('nsqd', COST, results);
  for (const [name, { atLeast }] of GO ? Object.entries(LOADS) : []) {
    target(`times Go's rate, ${name}`, results[`${name}, bundled`].rate / results[`${name}, Go`].rate, {
      atLeast,
    });
  }

  const ten = Array.from({ length: 10 }, (_, at) => `channel${at}`);
  const load = LOADS['MPUB of 200'];
  const fanOut = await race(1, {
    'one channel': under(undefined, load),
    'ten channels': under(undefined, load, ten),
  });
  table('A million messages into the bundled nsqd', { rate: COST.rate, writtenMb: 'Written, MB' }, fanOut);
  target(
    'bytes written for ten channels, against one',
    fanOut['ten channels'].writtenMb / fanOut['one channel'].writtenMb,
    { atMost: 1.001 },
  );
}
