// The long run sends 1 GB at --scale 1, and 10 GB at --scale 10.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { CLI, startWorker, tempFolder, usageOf } from '../../scripts/processes.js';
import { race, startPeerNsqd, using } from '../harness.js';
import { table, target } from '../report.js';
import { click } from '../wire.js';

const REPLAY = 'clicks.count.replay';
const BLOCK = 1000;
const COLUMNS = { rate: 'Messages a second', mbPerSecond: 'MB a second', peakMb: 'Peak memory, MB' };

/** A file of `count` messages of at least `size` bytes. A gzipped one has a member for each thousand. */
function writeArchive(count, { size = 0, gzip = false } = {}) {
  const path = join(tempFolder(), `clicks.web1.2026-03-02_09.log${gzip ? '.gz' : ''}`);
  const block = Array.from({ length: BLOCK }, (_, n) => `${JSON.stringify(click(n)).padEnd(size)}\n`).join(
    '',
  );
  const stored = gzip ? gzipSync(block) : block;
  const blocks = Math.ceil(count / BLOCK);
  for (let written = 0; written < blocks; written++) appendFileSync(path, stored);
  return { path, count: blocks * BLOCK, bytes: blocks * block.length };
}

const unfinished = ({ depth, channels: [channel] }) => depth + channel.depth + channel.in_flight_count;

/** Both commands publish to the same topic, and are timed until a bare consumer has finished the last message. */
function send(command, { path, count, bytes }) {
  return using(startPeerNsqd(), async (nsqd) => {
    await nsqd.create('clicks', 'count');
    const sink = startWorker(join(import.meta.dirname, '../workers/replay-sink.js'), {
      nsqd: nsqd.tcp,
      topic: REPLAY,
    });
    await sink.next();
    const replayed = async () => (await nsqd.stats()).find(({ topic_name }) => topic_name === REPLAY);
    const args =
      command === 'pub'
        ? ['pub', `--topic=${REPLAY}`, `--nsqd-tcp-address=${nsqd.tcp}`]
        : [
            'backfill',
            'clicks/count',
            path,
            `--nsqd-http-address=${nsqd.http}`,
            `--progress-file=${path}.progress`,
          ];
    const started = performance.now();
    const child = spawn(process.execPath, [CLI, ...args], { stdio: [openSync(path), 'ignore', 'pipe'] });
    let [output, peakMb] = [''];
    child.stderr.on('data', (text) => (output += text));
    const watch = setInterval(() => (peakMb = usageOf(child).peakMb || peakMb), 100);
    child.once('exit', () => clearInterval(watch));
    const [code] = await once(child, 'close');
    while (unfinished(await replayed()) > 0) await sleep(5);
    const seconds = (performance.now() - started) / 1000;
    await sink.stop('SIGKILL');
    const stored = (await replayed()).message_count;
    if (code !== 0 || stored !== count) throw new Error(`${command} sent ${stored} of ${count}:\n${output}`);
    return { rate: count / seconds, mbPerSecond: bytes / 1e6 / seconds, peakMb };
  });
}

export async function run(rounds, { scale }) {
  const count = 500_000 * Math.min(scale, 1);
  const [plain, gzipped] = [writeArchive(count), writeArchive(count, { gzip: true })];
  const results = await race(rounds, {
    pub: () => send('pub', plain),
    backfill: () => send('backfill', plain),
    'backfill, gzipped': () => send('backfill', gzipped),
  });
  const [short, long] = [scale / 5, scale].map((gb) => `backfill of ${gb} GB, in 1 kB messages`);
  results[short] = await send('backfill', writeArchive(2e5 * scale, { size: 999, gzip: true }));
  results[long] = await send('backfill', writeArchive(1e6 * scale, { size: 999, gzip: true }));
  table('Sending an archive', COLUMNS, results);
  target("backfill's rate as a share of pub's", results.backfill.rate / results.pub.rate, { atLeast: 0.8 });
  target(
    'its peak memory for five times the data, as a multiple',
    results[long].peakMb / results[short].peakMb,
    {
      atMost: 1.25,
    },
  );
}
