import { createTestReader } from 'queuereader/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { AppModule } from './app.module.js';
import { ViewsFile } from './views-file.js';

async function deliverAll(views, append) {
  const overrides = [{ provide: ViewsFile, useValue: { append } }];
  const app = await createTestReader({ imports: [AppModule], overrides });
  onTestFinished(() => app.close());
  const results = await Promise.all(views.map((view) => app.deliver('views/write', view)));
  return results.map(({ outcome }) => outcome);
}

const home = { page: '/', seconds: 12 };
const docs = { page: '/docs', seconds: 40 };

test('writes a batch in one go, and gives each view its own outcome', async () => {
  const append = vi.fn();
  const outcomes = await deliverAll([home, { page: '/', seconds: 0 }, { page: 7 }, docs], append);
  expect(outcomes).toEqual(['finished', 'dropped', 'deadLettered', 'finished']);
  expect(append.mock.calls).toEqual([[[home, docs]]]);
});

test('retries the whole batch when the write fails', async () => {
  const append = vi.fn().mockRejectedValue(new Error('disk full'));
  expect(await deliverAll([home, docs], append)).toEqual(['requeued', 'requeued']);
});
