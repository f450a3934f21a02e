import type { DynamicModule, INestApplicationContext, Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { invalidOption } from '../errors.js';
import { type Launcher, launcherModule } from './launcher.js';
import { NestLogger } from './nest-logger.js';
import { Service } from './service.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
/** npm and terminals both pass a Ctrl-C on, so a signal that follows this closely is the same one. */
const ECHO_MS = 1000;

/**
 * Boots the module and starts its readers, with Nest's logs routed through pino. On SIGTERM or SIGINT it
 * drains, closes the application and exits with 0. A second signal exits at once.
 */
export async function runQueueReader(module: Type | DynamicModule): Promise<INestApplicationContext> {
  const logger = new NestLogger();
  let found = false;
  const launcher: Launcher = {
    startsReaders: true,
    onLogger(log) {
      found = true;
      logger.attach(log);
    },
  };
  const root = launcherModule(launcher, { imports: [module] });
  const app = await NestFactory.createApplicationContext(root, { logger, abortOnError: false });
  const service = found ? app.get<Service>(Service) : undefined;
  if (!service?.readers.length) {
    await app.close();
    const name = (typeof module === 'function' ? module : module.module).name;
    const fix = service
      ? 'List a class with @Handler in its providers.'
      : 'Import QueueReaderModule.forRoot({ name }).';
    throw invalidOption(`${name} has no reader. ${fix}`);
  }

  const { log } = service;
  let signalledAt: number | undefined;
  const onSignal = (signal: string): void => {
    if (signalledAt === undefined) {
      signalledAt = performance.now();
      log.info({ signal }, 'Draining');
      // A stuck handler may hold a socket open for good, so the exit is explicit.
      app.close().then(
        () => exit(0, () => log.info('Stopped')),
        (err: unknown) => exit(1, () => log.error({ err }, 'The shutdown failed')),
      );
    } else if (performance.now() - signalledAt > ECHO_MS) {
      exit(1, () => log.warn({ signal }, 'Exiting at once. nsqd will deliver what is unanswered again'));
    }
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  launcher.onClose = () => {
    if (signalledAt === undefined) for (const signal of SIGNALS) process.off(signal, onSignal);
  };

  if (service.settings.autoStart) await service.start();
  log.info({ readers: service.readers.map(({ definition }) => definition.id) }, 'Started');
  return app;
}

function exit(code: number, lastWords: () => void): void {
  lastWords();
  process.exit(code);
}
