import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Subscription } from '../../src/client/consumer/subscription.js';
import { Handler, PermanentError, QueueReaderModule } from '../../src/index.js';
import { storeDeadLetters, spawnCluster } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { spawnRedis } from '../support/redis.js';
import { button, confirm, open } from './browser.js';
import { startDashboard } from './support.js';

const HTML = '<img src=x onerror="window.ran=1"><b id="injected">bold</b>';

async function startService(nsqd, redis, handle) {
  @Handler({ topic: 'clicks', channel: 'count', decode: 'text' })
  class Count {
    handle(text) {
      return handle(text);
    }
  }
  const options = { name: 'web', nsq: { nsqd: [nsqd.tcp] }, redis: redis?.url, log: { level: 'silent' } };
  @Module({ imports: [QueueReaderModule.forRoot(options)], providers: [Count] })
  class App {}
  const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
  onTestFinished(() => app.close());
}

describe('the dashboard in a browser', () => {
  it('throttles a reader, lifts that, and enables it with a ramp', async () => {
    const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
    await startService(nsqd, redis, () => {});
    const { url } = await startDashboard({ nsqdHttpAddress: [nsqd.http], redis: redis.url });
    const page = await open(`${url}/readers`, { extraHTTPHeaders: { 'x-forwarded-user': 'ops' } });
    const throttle = () => redis.client.get('queuereader:throttle:clicks/count');

    await button(page, 'Throttle: clicks/count').click();
    await page.getByLabel('Rate').fill('fast');
    await confirm(page, 'Throttle');
    await page.getByText('which is not a rate above 0').waitFor();
    await page.getByLabel('Rate').fill('50 / s');
    await page.getByLabel('Calls at once').fill('5');
    await page.getByLabel('Reason').fill(HTML);
    await confirm(page, 'Throttle');
    await page.getByText(`50/s and 5 calls at once, set by ops (${HTML})`).waitFor();
    expect([await throttle(), await page.locator('#injected').count()]).toEqual(['50/s 5', 0]);
    await button(page, 'Lift: clicks/count').click();
    await expect.poll(throttle).toBeNull();

    await redis.client.set('queuereader:toggle:web', 'stopped');
    await button(page, 'Ramp up: web').click();
    await confirm(page, 'Enable');
    await page.getByText(/\/s over the last 10s, and rising for another/).waitFor();
    expect(await redis.client.get('queuereader:v1:ramp:web')).toMatch(/^\d+ 300000$/);
  });

  it('disables a reader from the keyboard, shows why its channel is stuck, and enables it again', async () => {
    const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
    const handled = [];
    await startService(nsqd, redis, (text) => void handled.push(text));
    await nsqd.publish('clicks', 'before');
    await expect.poll(() => handled).toEqual(['before']);
    const { url } = await startDashboard({ nsqdHttpAddress: [nsqd.http], redis: redis.url });
    const page = await open(`${url}/readers`, { extraHTTPHeaders: { 'x-forwarded-user': 'ops' } });

    await page.getByRole('switch', { name: 'clicks/count' }).press('Space');
    await page.getByLabel('For how long').fill('soon');
    await page.keyboard.press('Tab');
    await page.getByLabel('Reason').fill(`${HTML}\u202e`);
    await page.keyboard.press('Enter');
    await page.getByRole('dialog').getByText('not a duration').waitFor();
    await page.getByLabel('For how long').fill('10m');
    await page.getByLabel('Reason').press('Enter');
    await page.getByRole('cell', { name: /^Disabled/ }).waitFor();
    expect(await redis.client.ttl('queuereader:toggle:clicks/count')).toBeGreaterThan(500);

    await expect
      .poll(async () => (await nsqd.channelStats('clicks', 'count')).clients[0].ready_count)
      .toBe(0);
    await nsqd.publish('clicks', 'during');
    await page.getByRole('link', { name: 'Overview' }).click();
    await page.getByRole('heading', { name: '1 thing is wrong' }).waitFor();
    const finding = await page.getByRole('list', { name: 'Findings' }).innerText();
    expect(finding).toMatch(/Disabled by ops \w+ ago, for another/);
    expect(finding).toContain(`${HTML}\\u202e`);
    expect(handled).toEqual(['before']);

    await page.goBack();
    await page.getByRole('switch', { name: 'clicks/count', checked: false }).click();
    await expect.poll(() => handled).toEqual(['before', 'during']);
    await page.getByRole('link', { name: 'History' }).click();
    await expect
      .poll(() => page.getByRole('row').allInnerTexts())
      .toEqual([
        expect.anything(),
        expect.stringMatching(/^enable clicks[^]*ops/),
        expect.stringContaining(HTML),
      ]);
  });

  it('shows HTML in a dead letter as text, and replays the letter to its reader', async () => {
    const nsqd = await spawnNsqd();
    const handled = [];
    let broken = true;
    await startService(nsqd, undefined, (text) => {
      if (broken) throw new PermanentError(`cannot take ${text}`);
      handled.push(text);
    });
    await nsqd.publish('clicks', HTML, 'plain');
    await expect.poll(async () => (await nsqd.channelStats('clicks.count.dead', 'dead'))?.depth).toBe(2);
    const { url } = await startDashboard({ nsqdHttpAddress: [nsqd.http], basePath: '/ops/nsq' });
    const page = await open(`${url}/ops/nsq`);

    await page.getByRole('list', { name: 'Findings' }).getByRole('link', { name: 'clicks/count' }).click();
    const letter = page.getByRole('article').filter({ hasText: 'onerror' });
    expect(await letter.locator('pre').innerText()).toBe(HTML);
    expect(await letter.innerText()).toContain(`cannot take ${HTML}`);
    expect(await page.locator('main img, #injected').count()).toBe(0);

    broken = false;
    await letter.getByRole('button', { name: 'Replay' }).click();
    await expect.poll(() => handled).toEqual([HTML]);
    await page.getByRole('heading', { name: '1 dead letter', exact: true }).waitFor();
    await page.reload();
    await button(page, 'Replay 1').click();
    await confirm(page, 'Replay');
    await expect.poll(() => handled).toEqual([HTML, 'plain']);
    await page.getByText('Nothing is left.').waitFor();
  });

  it('publishes, and asks before it empties or deletes, while another node is down', async () => {
    const { lookupd, nodes } = await spawnCluster(2);
    await nodes[0].create('clicks', 'count');
    const { url } = await startDashboard({ lookupdHttpAddress: [lookupd.http] });
    const page = await open(url);
    await page.getByText('2 of 2 nodes up').waitFor();
    await nodes[1].stop();
    await page.getByRole('list', { name: 'Findings' }).getByText(nodes[1].http).waitFor();

    const depth = async () => (await nodes[0].channelStats('clicks', 'count'))?.depth;
    await button(page, 'Publish a message').click();
    await page.getByLabel('Topic').fill('clicks');
    await page.getByLabel('Body').fill('{"url":"é"}');
    await confirm(page, 'Publish');
    await expect.poll(depth).toBe(1);
    await page.getByRole('cell', { name: 'clicks/count' }).getByRole('link').click();
    await button(page, 'Empty').click();
    // The focus starts on Cancel.
    await page.getByRole('dialog').locator(':focus').press('Enter');
    await page.getByRole('dialog').waitFor({ state: 'detached' });
    expect(await depth()).toBe(1);
    await button(page, 'Empty').click();
    await confirm(page, 'Empty');
    await expect.poll(depth).toBe(0);
    await button(page, 'Delete').click();
    await confirm(page, 'Delete');
    await page.waitForURL(`${url}/topics`);
    expect(await depth()).toBeUndefined();
  });

  it('fits every page on a phone, in the dark, for a user who may only look', async () => {
    const { lookupd, nodes } = await spawnCluster(1);
    const [nsqd] = nodes;
    const topic = `${'long'.repeat(13)}#ephemeral`;
    const client = new Subscription({
      nsqd: nsqd.tcp,
      topic,
      channel: 'c',
      maxInFlight: 1,
      clientId: HTML,
      onMessage() {},
    });
    onTestFinished(() => client.close());
    await client.start();
    await storeDeadLetters(nsqd, ['a']);
    const { url } = await startDashboard({ lookupdHttpAddress: [lookupd.http], adminUser: ['ops'] });
    const page = await open(url, { viewport: { width: 360, height: 700 }, colorScheme: 'dark' });

    const path = `topics/${encodeURIComponent(topic)}`;
    for (const [place, text] of Object.entries({
      '': 'Dead letters',
      readers: '--redis',
      history: '--redis',
      dead: 'clicks/count',
      'dead/clicks/count': 'Only an admin user may read',
      topics: topic,
      [path]: 'Tombstone',
      [`${path}/c`]: HTML,
      nodes: nsqd.tcp,
      [`nodes/${nsqd.http}`]: HTML,
      lookup: 'Every registered topic',
      counter: 'messages have entered',
    })) {
      await page.goto(`${url}/${place}`);
      await page.getByRole('main').getByText(text).last().waitFor();
      expect(await page.evaluate('document.documentElement.scrollWidth'), place).toBe(360);
      expect(await page.locator('button.danger:enabled, button.primary:enabled').count(), place).toBe(0);
    }
    const scheme = () => page.evaluate('getComputedStyle(document.body).colorScheme');
    expect(await scheme()).toBe('dark');
    await button(page, 'Switch between light and dark').click();
    await page.reload();
    expect(await scheme()).toBe('light');
  });
});
