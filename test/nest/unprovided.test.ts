import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { Handler } from '../../src/index.js';
import { handlerOf, service } from '../reader/support.js';
import { createProject, writeFiles } from '../scaffold/projects.js';
import { launch, ROOT } from '../support/processes.js';

test('a @Handler class that the application does not provide is named in a warning, also if it is loaded later', async () => {
  @Handler({ topic: 'jobs', channel: 'forgotten' })
  class Forgotten {
    handle() {}
  }
  class Work extends handlerOf(vi.fn()) {}
  const { lines } = await service(Work, { autoStart: false });
  const named = () =>
    lines.filter(({ level, classes }) => level === 40 && classes).map(({ classes }) => classes);
  expect(named()).toEqual([[Forgotten.name]]);

  @Handler({ topic: 'jobs', channel: 'lazy' })
  class Lazy {
    handle() {}
  }
  await expect.poll(named).toEqual([[Forgotten.name], [Lazy.name]]);
});

test.each([['NestFactory.createApplicationContext(App)'], ['runQueueReader(App)']])(
  'with a second copy of @nestjs/core, %s names the cause',
  async (boot) => {
    const app = join(createProject({}), 'app');
    const copy = join(app, 'node_modules/@nestjs/core');
    cpSync(join(ROOT, 'node_modules/@nestjs/core'), copy, { recursive: true });
    writeFiles(app, {
      'main.mjs': `
      import { Module } from '@nestjs/common';
      import { NestFactory, Reflector } from '@nestjs/core';
      import { InjectProducer, QueueReaderModule, runQueueReader } from 'queuereader';
      class App {}
      InjectProducer('eu');
      const providers = [{ provide: 'roles', inject: [Reflector], useFactory: (reflector) => reflector }];
      Module({ imports: [QueueReaderModule.forRoot({ name: 'shop' })], providers })(App);
      await ${boot};`,
    });
    const running = launch(process.execPath, ['main.mjs'], { cwd: app });
    expect(await running.exited).toBe(1);
    expect(running.output).toMatch(/Two copies of @nestjs\/core are loaded.*npm dedupe/);
  },
);
