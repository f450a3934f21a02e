import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { read } from '../scaffold/projects.js';
import { launch, ROOT, tempFolder } from '../support/processes.js';
import { launchDev } from './running.js';

const START = join(ROOT, 'scripts/start.js');
const start = (args, env) =>
  launchDev(process.execPath, [START, ...args, '--sample-interval', '50ms'], { cwd: ROOT, env });

test('the click counter handles its samples, obeys the printed lines, and stops leaving nothing', async () => {
  const dev = start([]);
  await dev.waitFor(/counted .*"url":"https:\/\/example.com\/pricing"/);
  await expect.poll(() => dev.paste(/node .* dead list/)).toMatch(/varchar\(80\)/);
  const [dashboard] = await dev.waitFor(/(?<=dashboard +)http\S+/);
  expect((await fetch(dashboard)).status).toBe(200);
  expect(await dev.paste(/curl/)).toBe('OK');

  const depth = async () => (await dev.stats('clicks', 'count')).depth;
  await dev.paste(/redis-cli .* SET/);
  await expect.poll(depth).toBeGreaterThan(10);
  await expect.poll(() => dev.paste(/node .* status/)).toMatch(/clicks\/count.* disabled/);
  await dev.publish('clicks', '{"url":"https://example.com/mine"}');
  await dev.paste(/redis-cli .* DEL/);
  await dev.waitFor(/counted \{"url":"https:\/\/example.com\/mine","total":1\} \(\w+\)/);

  expect(await dev.stop('SIGINT')).toBe(0);
  expect(readdirSync(dev.scratch).filter((name) => name.startsWith('queuereader'))).toEqual([]);
}, 180_000);

test.each([
  ['page-archiver', /archived .*"path":"\/docs"/],
  ['invoice-mailer', /sent .*"customer":"initech"/],
  ['tenant-mailer', /queued a newsletter[^]*sent .*"tenant":"umbrella"/],
  ['bulk-actions', /tagged .*"link":"c3","tag":"sale"/],
  ['worker-pool', /"below":100000,"primes":9592/],
])(
  '%s handles its samples',
  async (name, line) => {
    const dev = start([name]);
    await dev.waitFor(line);
    expect(await dev.stop()).toBe(0);
  },
  120_000,
);

test('batched-writer writes its samples', async () => {
  const VIEWS_FILE = join(tempFolder(), 'views.jsonl');
  await start(['batched-writer'], { VIEWS_FILE }).waitFor(/wrote a batch/);
  expect(read(VIEWS_FILE)).toContain('{"page":"/","seconds":12}\n');
}, 120_000);

test('traced-shop has one trace from the request to the handler', async () => {
  const dev = start(['traced-shop']);
  const [url] = await dev.waitFor(/(?<=Place an order: curl )\S+/);
  const body = JSON.stringify({ email: 'me@example.com', cents: 99 });
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  });
  expect(response.status).toBe(202);
  const [, trace] = await dev.waitFor(/trace (\w{32}): POST/);
  for (const span of ['send', 'process']) await dev.waitFor(new RegExp(`trace ${trace}: ${span} orders`));
  await dev.waitFor(new RegExp(`sent a receipt .*"trace_id":"${trace}"`));
  expect(await dev.stop()).toBe(0);
}, 120_000);

test('an unknown example gets the list', async () => {
  const running = launch(process.execPath, [START, 'clicks']);
  expect([await running.exited, running.stderr]).toEqual([2, expect.stringContaining('click-counter')]);
});
