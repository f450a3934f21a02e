// Importing this gives a test file one Chromium.
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { findProgram } from '../support/system-packages.js';

let browser;
beforeAll(async () => {
  browser = await chromium.launch({
    executablePath: findProgram('chromium'),
    args: [
      ...['--disable-background-networking', '--disable-component-update', '--disable-sync'],
      ...['--disable-gpu', '--disable-quic', '--no-first-run'],
    ],
  });
});
afterAll(() => browser?.close());

/** Fails the test on a script error, a refusal by the content policy, or a request to anywhere else. */
export async function open(url, options) {
  const page = await browser.newPage(options);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (line) => /Content Security Policy/.test(line.text()) && faults.push(line.text()));
  page.on(
    'request',
    (request) => request.url().startsWith(new URL(url).origin) || faults.push(request.url()),
  );
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return page;
}

export const button = (page, name) => page.getByRole('button', { name, exact: true });
export const confirm = (page, name) => button(page.getByRole('dialog'), name).click();

export const see = (within, text) => within.getByText(text).first().waitFor();
export const dialog = (page) => page.getByRole('dialog');
export const findings = (page) => page.getByRole('list', { name: 'Findings' });
export const row = (page, name) =>
  page.getByRole('row').filter({ has: page.getByRole('switch', { name, exact: true }) });
