import { expect, test, vi } from 'vitest';
import { Concurrency, RateLimit } from '../../src/index.js';
import { resolveOptions } from '../../src/nest/options.js';
import { handlerOf, ID, kit } from '../reader/support.js';

const start = (options, decorators = []) =>
  kit(handlerOf(vi.fn(), decorators), { options: { readers: { [ID]: options } } });

test('numbers and booleans may come as text', async () => {
  const options = Object.freeze({
    maxInFlight: '7\r',
    retry: Object.freeze({ maxAttempts: '2' }),
    enabled: 'TRUE',
  });
  const handle = vi.fn().mockRejectedValue(new Error('down'));
  const decorators = [RateLimit({ limit: '50', per: '60000' }), Concurrency({ limit: '5' })];
  const app = await kit(handlerOf(handle, decorators), { options: { readers: { [ID]: options } } });
  expect(app.status(ID).maxInFlight).toBe(7);
  expect(await app.deliverUntilDone(ID, {})).toMatchObject({ outcome: 'deadLettered', attempts: 2 });
  await expect(start({ enabled: 'false' }).then((off) => off.status(ID))).rejects.toThrow('has no readers');
  expect(resolveOptions({ name: '42', autoStart: 'false' }, {})).toMatchObject({
    name: '42',
    autoStart: false,
  });
});

test.each(['1.000', '1,000', '010', '', '5 or 6'])('a limit of %j is not guessed at', async (limit) => {
  await expect(start({ rateLimit: { limit, per: '1s' } })).rejects.toThrow(`limit is "${limit}"`);
});

test('an error is about the value that the option would have had', async () => {
  await expect(start({ maxInFlight: '0' })).rejects.toThrow('maxInFlight is 0, ');
  expect(() => resolveOptions({ name: 'shop', http: '8080' }, {})).toThrow('"8080", which is not host:port');
});
