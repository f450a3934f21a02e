import { expect, test } from 'vitest';
import { Fair, RateLimit } from '../../src/index.js';
import { handlerOf, ID, service } from '../reader/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { spawnRedis } from '../support/redis.js';
import { button, confirm, findings, open, see } from './browser.js';
import { startDashboard } from './support.js';

test('finds the flooding tenant, stops it alone and lets it go again', async () => {
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  const flooder = '<img src=x onerror=alert(1)>/?#%\n';
  const calls = [];
  const decorators = [Fair({ key: ({ tenant }) => tenant }), RateLimit({ limit: 10, per: '1s' })];
  const { status } = await service(
    handlerOf(({ tenant }) => void calls.push(tenant), decorators),
    {
      nsq: { nsqd: [nsqd.tcp] },
      redis: redis.url,
    },
  );
  await nsqd.publish('jobs', ...Array(2000).fill({ tenant: flooder }));
  const { url } = await startDashboard({ nsqdHttpAddress: [nsqd.http], redis: redis.url });
  const page = await open(`${url}/readers`);
  await page.getByRole('link', { name: /^Heaviest keys: "<img/ }).click();
  await see(page, 'Of those, in lanes');

  const toggle = page.getByRole('switch', { name: `Key ${JSON.stringify(flooder)}` });
  await toggle.click();
  await page.getByLabel('Reason').fill('spam run');
  await confirm(page, 'Disable');
  await see(findings(page), /The key "<img .* is disabled by the dashboard .*: spam run/);
  await expect.poll(() => status().fair.disabled).toEqual([{ key: flooder, running: 0 }]);
  calls.length = 0;
  await nsqd.publish('jobs', ...Array(3).fill({ tenant: 'small' }));
  await expect.poll(() => calls).toEqual(['small', 'small', 'small']);
  expect(await page.locator('main img').count()).toBe(0);

  await toggle.click();
  await expect.poll(() => calls).toContain(flooder);
  await button(page, 'Disable a key').click();
  await page.getByRole('dialog').getByLabel('Key').fill('small');
  await confirm(page, 'Disable');
  await expect.poll(() => status().fair.disabled).toEqual([{ key: 'small', running: 0 }]);
  await page.goto(`${url}/history`);
  await see(page, `enable ${ID}`);
});
