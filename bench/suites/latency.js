import { startDaemon } from '../../scripts/processes.js';
import { GO, measure, race, using, worker } from '../harness.js';
import { table, target } from '../report.js';
import { click, dial, micros, pub } from '../wire.js';

const trickle = (name, binary) => () =>
  using(startDaemon('nsqd', binary), async (nsqd) => {
    const options = { maxInFlight: 100, warmUp: 200, count: 1000, latency: true, announce: true };
    const child = await worker(name, nsqd, options);
    await child.next();
    const socket = await dial(nsqd.tcp, () => {});
    const timer = setInterval(() => socket.write(pub('clicks', click(0, micros()))), 10);
    const figures = await measure(child);
    clearInterval(timer);
    socket.destroy();
    return figures;
  });

export async function run(rounds) {
  const [onGo, onOurs] = ['queuereader on Go nsqd', 'queuereader on the bundled nsqd'];
  const results = await race(rounds, {
    ...(GO && { [onGo]: trickle('reader', GO), 'nsqjs on Go nsqd': trickle('nsqjs-reader', GO) }),
    [onOurs]: trickle('reader'),
  });
  table('Publish to handler, at 100 messages a second', { p50: 'Median, ms', p99: 'p99, ms' }, results);
  if (GO) target('p99 on Go nsqd, ms', results[onGo].p99, { atMost: 35 });
  target('p99 on the bundled nsqd, ms', results[onOurs].p99, { atMost: 5 });
}
