import { createTestReader } from 'queuereader/testing';
import { expect, onTestFinished, test } from 'vitest';
import { AppModule } from './app.module.js';
import { UpdateLinks } from './update-links.js';

const reader = 'bulk_actions/split';

async function start() {
  const app = await createTestReader({ imports: [AppModule] });
  onTestFinished(() => app.close());
  return app;
}

test('publishes a message per link, to the topic for its type', async () => {
  const app = await start();
  await app.deliver(reader, { type: 'tag', links: ['a', 'b'], tag: 'sale' });
  await app.deliver(reader, { type: 'delete', links: ['a'] });
  expect(app.published).toMatchObject([
    { topic: 'link_tags', json: { link: 'a', tag: 'sale' } },
    { topic: 'link_tags', json: { link: 'b', tag: 'sale' } },
    { topic: 'link_deletions', json: { link: 'a' } },
  ]);

  for (const { topic, body } of app.published) await app.deliver(`${topic}/apply`, body);
  expect(app.get(UpdateLinks).tags).toEqual(new Map([['b', new Set(['sale'])]]));
});

test.each([
  ['an unknown type', { type: 'rename', links: ['a'] }],
  ["a body that fits only another type's schema", { type: 'tag', links: ['a'] }],
])('keeps %s as a dead letter', async (_, body) => {
  const app = await start();
  expect((await app.deliver(reader, body)).outcome).toBe('deadLettered');
  expect(app.published).toEqual([]);
});
