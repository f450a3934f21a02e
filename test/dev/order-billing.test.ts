import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, runCli, startPostgres } from '../support/processes.js';
import { launchDev } from './running.js';

test.each([
  ['PGlite', () => ''],
  ['PostgreSQL', async () => (await startPostgres({ fsync: 'off' })).url],
])(
  'order-billing bills an order through two nodes, and reminds unless it is paid, on %s',
  async (name, databaseUrl) => {
    // One run waits for its reminder, and the other has all the time to cancel it.
    const pays = name === 'PostgreSQL';
    const env = { DATABASE_URL: await databaseUrl(), REMIND_AFTER: pays ? '3d' : '100ms' };
    const dev = launchDev(process.execPath, [join(ROOT, 'scripts/start.js'), 'order-billing'], {
      cwd: ROOT,
      env,
    });
    const [orders] = await dev.waitFor(/(?<=Place an order: curl )\S+|The build failed/);
    expect(orders, dev.output).toMatch(/^http/);
    const post = async (url, body = {}) => {
      const headers = { 'content-type': 'application/json' };
      return (await fetch(url, { method: 'POST', headers, body: JSON.stringify(body) })).json();
    };
    expect(await post(orders, { id: 'mine', customer: 'me', cents: 99 })).toEqual({ placed: true });
    await dev.waitFor(/billed .*"order":"mine".*"total":"99"/);
    await dev.waitFor(/mailed the bill .*"order":"mine"/);
    if (!pays) await dev.waitFor(/mailed a reminder .*"order":"mine"/);
    expect(await post(`${orders}/mine/payment`)).toEqual({ reminderCancelled: pays });
    expect(await post(`${orders}/other/payment`)).toMatchObject({ statusCode: 404 });

    const [, second] = [...dev.output.matchAll(/nsqd .*, (\S+) \(HTTP\)/g)].map(([, address]) => address);
    const stats = await (await fetch(`http://${second}/stats?format=json&topic=order.placed`)).json();
    expect(stats.topics[0].message_count).toBe(1);
    expect(await dev.stop()).toBe(0);
    expect(dev.output).not.toMatch(/outbox/i);
  },
  180_000,
);

test.each(['0', '6', 'two'])('dev refuses --nodes %s', async (count) => {
  expect((await runCli(['dev', '--nodes', count])).stderr).toContain('Write a number from 1 to 5');
});
