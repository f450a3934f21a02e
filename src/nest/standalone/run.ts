import type { DynamicModule, INestApplicationContext, Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { invalidOption } from '../../errors.js';
import { isLeftOut } from '../discovery/overrides.js';
import { explainSecondNest } from '../internals/second-copy.js';
import { type Launcher, launcherModule } from '../launcher.js';
import type { Service } from '../service.js';
import { NestLogger } from './nest-logger.js';
import { Shutdown } from './shutdown.js';

/**
 * Boots the module and starts its readers, with Nest's logs routed through pino. On SIGTERM or SIGINT it
 * drains, closes the application and exits with 0. A second signal exits at once. After a promise that nothing
 * awaited was rejected, it logs that, drains, and exits with 1.
 */
export async function runQueueReader(module: Type | DynamicModule): Promise<INestApplicationContext> {
  const logger = new NestLogger();
  const shutdown = new Shutdown();
  const launcher: Launcher<Service> = {
    startsReaders: true,
    onLogger: (log) => logger.attach(log),
    onService: (service) => (shutdown.service = service),
    onClose: () => shutdown.release(),
  };
  try {
    const root = launcherModule(launcher, { imports: [module] });
    const app = await NestFactory.createApplicationContext(root, { logger, abortOnError: false });
    await shutdown.unlessStopping();
    const { service } = shutdown;
    if (!service?.readers.length) {
      await app.close();
      const name = (typeof module === 'function' ? module : module.module).name;
      throw invalidOption(`${name} has no reader. ${fixFor(service)}`);
    }
    shutdown.app = app;
    if (service.settings.autoStart) await service.start();
    await shutdown.unlessStopping();
    service.log.info({ readers: service.readers.map(({ definition }) => definition.id) }, 'Started');
    return app;
  } catch (error) {
    await shutdown.unlessStopping();
    shutdown.release();
    throw explainSecondNest(error);
  }
}

function fixFor(service: Service | undefined): string {
  if (!service) return 'Import QueueReaderModule.forRoot({ name }).';
  return Object.values(service.settings.readers).some(isLeftOut)
    ? "QueueReaderModule's readers option gives each of them enabled: false. Enable one."
    : 'List a class with @Handler in its providers.';
}
