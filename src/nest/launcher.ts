import type { DynamicModule, ModuleMetadata } from '@nestjs/common';
import type { Logger } from 'pino';
import type { Producer, ProducerOptions } from '../client/producer/producer.js';
import type { Control } from '../control/control.js';
import type { Clock } from '../reader/core/clock.js';
import type { Connect } from '../reader/core/link.js';
import type { Settings } from './options.js';

export const LAUNCHER = Symbol.for('queuereader.launcher');

/** What `runQueueReader` and the test kit change about a service. Inside another Nest app there is none. */
export interface Launcher<Service = unknown> {
  /** Read in place of the process's environment. */
  env?: NodeJS.ProcessEnv;
  adjust?(settings: Settings): Settings;
  onLogger?(log: Logger): void;
  onService?(service: Service): void;
  /** It starts the readers itself, after the application has booted. */
  startsReaders?: boolean;
  onClose?(): void;
  /** Stand-ins for the outside world. */
  world?: {
    clock: Clock;
    control: Control;
    connect: Connect;
    producer(options: ProducerOptions, cluster?: string): Producer;
    /** Moves the clock until the work is done. */
    passTime(work: Promise<unknown>): Promise<unknown>;
  };
}

class QueueReaderLauncher {}

/** A root module that offers the launcher to QueueReaderModule, wherever that is imported. */
export function launcherModule(
  launcher: Launcher,
  { imports, providers = [] }: ModuleMetadata,
): DynamicModule {
  const offer: DynamicModule = {
    module: QueueReaderLauncher,
    global: true,
    providers: [{ provide: LAUNCHER, useValue: launcher }],
    exports: [LAUNCHER],
  };
  return { module: class QueueReaderApp {}, imports: [offer, ...(imports ?? [])], providers };
}
