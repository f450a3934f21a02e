import { createTestReader } from 'queuereader/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { AppModule } from './app.module.js';
import { MailApi } from './mail-api.js';

const reader = 'mails/send';
const mailOf = (tenant: string, plan = 'free') => ({ tenant, plan, to: 'me@example.com', subject: 'Hello' });
const many = (count: number, mail: object) => Array.from({ length: count }, () => mail);

async function start() {
  const app = await createTestReader({ imports: [AppModule] });
  onTestFinished(() => app.close());
  const send = vi.spyOn(app.get(MailApi), 'send');
  /** Delivers the mails together, and gives their tenants in the order of sending. */
  const sendAll = async (mails: object[]) => {
    await Promise.all(mails.map((mail) => app.deliverUntilDone(reader, mail)));
    return send.mock.calls.map(([{ tenant }]) => tenant);
  };
  return { app, sendAll };
}

test("sends a password reset ahead of another tenant's newsletter", async () => {
  const { sendAll } = await start();
  const order = await sendAll([...many(60, mailOf('acme')), mailOf('globex')]);
  expect(order).toHaveLength(61);
  expect(order.slice(0, 15)).toContain('globex');
});

test('gives a pro tenant three turns to one', async () => {
  const { sendAll } = await start();
  const order = await sendAll([...many(40, mailOf('acme')), ...many(40, mailOf('initech', 'pro'))]);
  expect(order.slice(20, 40).filter((tenant) => tenant === 'initech')).toHaveLength(15);
});

test('holds the mails of a disabled tenant, and no others', async () => {
  const { app, sendAll } = await start();
  app.disable(reader, { key: 'acme' });
  expect(await sendAll([mailOf('acme'), mailOf('globex')])).toEqual(['globex']);
  app.enable(reader, { key: 'acme' });
  expect(await sendAll([mailOf('acme')])).toEqual(['globex', 'acme']);
});
