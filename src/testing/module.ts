import { type DynamicModule, Global, Inject, Module, Optional } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { invalidOption } from '../errors.js';
import { ofOurNest } from '../nest/internals/second-copy.js';
import { LAUNCHER } from '../nest/launcher.js';
import { Service } from '../nest/service.js';
import { TestReader, type TestSettings } from './test-reader.js';

const SETTINGS = Symbol('TestSettings');

function createKit(moduleRef: ModuleRef): TestReader {
  return new TestReader({
    get: (token) => moduleRef.get(token, { strict: false }),
    close: () => moduleRef.get(Service, { strict: false }).close(),
  });
}

/** Import it beside an application's own module. Its readers then connect to nothing, and `TestReader` drives them. */
@Global()
@Module({
  providers: [
    { provide: SETTINGS, useValue: {} },
    {
      provide: TestReader,
      inject: [{ token: ModuleRef, optional: true }],
      useFactory: (moduleRef?: ModuleRef) => createKit(ofOurNest(moduleRef)),
    },
    {
      provide: LAUNCHER,
      inject: [TestReader, SETTINGS],
      useFactory: (kit: TestReader, settings: TestSettings) => TestReader.launcher(kit, settings),
    },
  ],
  exports: [TestReader, LAUNCHER],
})
export class QueueReaderTestingModule {
  constructor(@Optional() @Inject(Service) service: Service | undefined) {
    if (service) return;
    throw invalidOption(
      'QueueReaderTestingModule found no QueueReaderModule. Import the module that calls QueueReaderModule.forRoot.',
    );
  }

  /** The same, with the module's `name`, `readers` or `log` replaced. */
  static register(settings: TestSettings): DynamicModule {
    return { module: QueueReaderTestingModule, providers: [{ provide: SETTINGS, useValue: settings }] };
  }
}
