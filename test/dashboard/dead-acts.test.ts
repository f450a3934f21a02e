import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { collect, countOn, names } from '../dead-letters/support.js';
import { storeDeadLetters } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { button, confirm, dialog, open, see } from './browser.js';
import { startDashboard } from './support.js';

const failing = (error) => ({ reason: 'failed', error });

async function setUp(query = '') {
  const nsqd = await spawnNsqd();
  await storeDeadLetters(nsqd, names('a', 12), failing('HTTP 503 for user 17'));
  await storeDeadLetters(nsqd, names('b', 43), failing('HTTP 404 for user 4711'));
  const { url } = await startDashboard({ nsqdHttpAddress: [nsqd.http] });
  return { nsqd, page: await open(`${url}/dead/clicks/count${query}`) };
}

test("purges exactly what an export holds, and keeps the export's result until it is dismissed", async () => {
  const { nsqd, page } = await setUp();
  await button(page, 'Choose failed: HTTP 503 for user #').click();
  const [download] = await Promise.all([page.waitForEvent('download'), button(page, 'Export 12').click()]);
  expect((await readFile(await download.path(), 'utf8')).trim().split('\n')).toHaveLength(12);
  await button(page, 'Purge these 12').waitFor();

  // A reader whose clock is behind dates its letters before the export.
  await storeDeadLetters(nsqd, names('late', 3), {
    ...failing('HTTP 503 for user 9'),
    failedAt: '2020-01-01T00:00:00.000Z',
  });
  await see(page, 'The queue now has 3 letters more');
  await button(page, 'Read again').click();
  await button(page, 'Purge 15').click();
  await see(dialog(page), 'the last export holds 12 letters');
  await confirm(page, 'Cancel');

  await button(page, 'Purge these 12').click();
  await confirm(page, 'Purge');
  await button(page, 'Purge 3').waitFor();
  expect(await countOn(nsqd)).toBe(46);
  await page.reload();
  await see(page, 'Exported 12 letters');
  await button(page.getByRole('region', { name: 'Exporting' }), 'Dismiss').click();
  await page.getByText('Exported 12 letters').waitFor({ state: 'detached' });
  await see(page, 'Purged 12 letters');
});

test('a purge leaves what arrives while its dialog is open, and the kinds then follow', async () => {
  const { nsqd, page } = await setUp();
  await button(page, 'Purge 55').click();
  await storeDeadLetters(nsqd, names('late', 7), failing('timeout'));
  await confirm(page, 'Purge');
  await button(page, 'Purge 7').waitFor();
  expect(await countOn(nsqd)).toBe(7);
  await storeDeadLetters(nsqd, ['new'], failing('a new kind'));
  await button(page, 'Choose failed: a new kind').waitFor();
});

test('a stopped replay resumes with the letters that it was given', async () => {
  const { nsqd, page } = await setUp('?match=503');
  const bodies = await collect([nsqd]);
  await button(page, 'Replay 12').click();
  await storeDeadLetters(nsqd, names('late', 40), failing('HTTP 503'));
  await page.getByLabel('Letters a second').fill('1');
  await confirm(page, 'Replay');
  await expect.poll(() => bodies.length).toBeGreaterThan(0);
  await button(page, 'Stop').click();
  await button(page, 'Resume').waitFor();
  await page.reload();
  expect(await page.getByLabel('Text').inputValue()).toBe('503');
  await button(page, 'Resume').click();
  await page.getByLabel('Letters a second').fill('');
  await confirm(page, 'Replay');
  await button(page, 'Replay 40').waitFor();
  await expect.poll(() => bodies.toSorted()).toEqual(names('a', 12).sort());
});

test('nothing acts on text that was not searched for, and a search is in the URL', async () => {
  const { page } = await setUp();
  await button(page, 'Purge 55').waitFor();
  await page.getByLabel('Text').fill('  http 503 ');
  for (const verb of ['Export', 'Purge', 'Replay'])
    expect(await button(page, `${verb} 55`).isDisabled()).toBe(true);
  await button(page, 'Search').click();
  await button(page, 'Purge 12').waitFor();
  expect(page.url()).toContain('?match=http+503');
  await page.goBack();
  await button(page, 'Purge 55').waitFor();
  expect(await page.getByLabel('Text').inputValue()).toBe('');

  await page.getByLabel('Until').fill('teatime');
  await button(page, 'Search').click();
  await see(page, '"Until" is "teatime", which is not a time');
});
