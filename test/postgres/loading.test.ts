import { expect, test } from 'vitest';
import { createProject } from '../scaffold/projects.js';
import { usePostgres } from '../support/postgres.js';
import { freePort, launch } from '../support/processes.js';

const createDatabase = usePostgres();
const env = { LOG_LEVEL: 'warn', REDIS_URL: '', STATSD_ADDRESS: '', HTTP_ADDRESS: '' };

async function node(files, ...args) {
  const running = launch(process.execPath, args, { cwd: createProject(files), env });
  expect(await running.exited, running.output).toBe(0);
  return running.output;
}

test('a service without an outbox loads nothing for it', async () => {
  const hook = `export const load = (url, context, next) => (process._rawDebug(url), next(url, context));`;
  const program = `import { register } from 'node:module';
    register(${JSON.stringify(`data:text/javascript,${hook}`)});
    await import('queuereader');
    await import('queuereader/testing');`;
  const loaded = await node({ 'main.mjs': program }, 'main.mjs');
  expect(loaded).toContain('dist/testing/recorders.js');
  expect(loaded).not.toMatch(/dist\/postgres\/|node_modules\/pg/);
});

test('the built module boots from a URL, and lets the process end once it is closed', async () => {
  const program = `
    const { NestFactory } = require('@nestjs/core');
    const { QueueReaderModule } = require('queuereader');
    const { Outbox, OutboxModule } = require('queuereader/postgres');
    const imports = [QueueReaderModule.forRoot({ name: 'shop', nsq: { nsqd: '127.0.0.1:${await freePort()}' } }), OutboxModule.forRoot({ database: process.argv[2] })];
    NestFactory.createApplicationContext({ module: class App {}, imports }, { logger: false }).then(async (app) => {
      console.log(typeof app.get(Outbox).publish);
      await app.close();
    });`;
  expect(await node({ 'main.cjs': program }, 'main.cjs', await createDatabase())).toBe('function\n');
});
