import { isDeepStrictEqual } from 'node:util';
import {
  type DynamicModule,
  type FactoryProvider,
  Inject,
  Module,
  type ModuleMetadata,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
  Optional,
  type Provider,
} from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { Producer } from '../client/producer/producer.js';
import { invalidOption } from '../errors.js';
import { Metrics } from '../telemetry/metrics/metrics.js';
import { injectedClusters, producerToken, unknownCluster } from './clusters.js';
import { bootLast } from './internals/container.js';
import { findInjecting, providersOf, resolveInterceptor } from './internals/providers.js';
import { ofOurNest } from './internals/second-copy.js';
import { type Launcher, LAUNCHER } from './launcher.js';
import type { QueueReaderOptions, Settings } from './options.js';
import { Readers } from './readers.js';
import { Service } from './service.js';

const OPTIONS = Symbol('QueueReaderOptions');
const FIXED = Symbol.for('queuereader.fixedOptions');

/** The options of `forRoot`, if this is its factory. Any other factory might connect to something if called. */
export function fixedOptionsOf(factory: object): QueueReaderOptions | undefined {
  return (factory as { [FIXED]?: QueueReaderOptions })[FIXED];
}

export interface QueueReaderAsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...dependencies: never[]) => QueueReaderOptions | Promise<QueueReaderOptions>;
}

/** By application, since a module that is imported twice would otherwise run each reader twice or not at all. */
const services = new WeakMap<ModulesContainer, { options: unknown; service: Promise<Service> }>();
const discovered = new WeakSet<Settings>();

/** Whatever else injects a service of Nest's does so optionally, and waits for this, which says why one is missing. */
function serviceOf(
  modules: ModulesContainer | undefined,
  options: unknown,
  launcher?: Launcher,
): Promise<Service> {
  const application = ofOurNest(modules);
  const first = services.get(application) ?? { options, service: Service.create(options, launcher) };
  services.set(application, first);
  if (isDeepStrictEqual(first.options, options)) return first.service;
  throw invalidOption(
    'QueueReaderModule.forRoot is imported twice, with different options. Import it once: it is global. For a ' +
      'second NSQ cluster, name it in the "clusters" option, and pick it with @Handler({ cluster }) and ' +
      '@InjectProducer(name).',
  );
}

function clusterProducer(cluster: string): Provider {
  const token = producerToken(cluster);
  return {
    provide: token,
    inject: [Service, { token: ModuleRef, optional: true }],
    useFactory({ producers, settings }: Service, moduleRef: ModuleRef) {
      // The class that asked for it may belong to another application in this process.
      const asker = producers.has(cluster) ? undefined : findInjecting(moduleRef, token);
      if (asker !== undefined) throw unknownCluster(`${asker}: @InjectProducer`, cluster, settings.clusters);
      return producers.get(cluster);
    },
  };
}

/** Readers start after every provider has booted, and drain before any is destroyed. */
@Module({})
class QueueReaderLifecycle implements OnApplicationBootstrap, OnModuleDestroy {
  constructor(
    @Inject(Service) private readonly service: Service,
    @Optional() @Inject(ModuleRef) moduleRef: ModuleRef,
  ) {
    bootLast(moduleRef, QueueReaderLifecycle);
  }

  async onApplicationBootstrap(): Promise<void> {
    const { service } = this;
    await service.open();
    if (service.settings.autoStart && !service.launcher.startsReaders) await service.start();
  }

  onModuleDestroy(): Promise<void> {
    return this.service.drainForShutdown();
  }
}

/** It is global, so it boots early, which shows mistakes at once, and shuts down late, which suits the producer. */
@Module({})
export class QueueReaderModule implements OnModuleInit, OnApplicationShutdown {
  readonly #service: Service;
  readonly #moduleRef: ModuleRef;

  constructor(@Inject(Service) service: Service, @Optional() @Inject(ModuleRef) moduleRef: ModuleRef) {
    this.#service = service;
    this.#moduleRef = moduleRef;
  }

  static forRoot(options: QueueReaderOptions): DynamicModule {
    return QueueReaderModule.forRootAsync({ useFactory: Object.assign(() => options, { [FIXED]: options }) });
  }

  static forRootAsync({ imports = [], inject, useFactory }: QueueReaderAsyncOptions): DynamicModule {
    const providers: Provider[] = [
      { provide: OPTIONS, inject, useFactory: useFactory as FactoryProvider['useFactory'] },
      {
        provide: Service,
        inject: [{ token: ModulesContainer, optional: true }, OPTIONS, { token: LAUNCHER, optional: true }],
        useFactory: serviceOf,
      },
      { provide: Readers, inject: [Service], useFactory: (service: Service) => new Readers(service) },
      { provide: Producer, inject: [Service], useFactory: ({ producer }: Service) => producer },
      { provide: Metrics, inject: [Service], useFactory: ({ telemetry }: Service) => telemetry.metrics },
    ];
    return {
      module: QueueReaderModule,
      global: true,
      imports: [...imports, QueueReaderLifecycle],
      // Nest reads these at boot, when every @InjectProducer has run.
      get providers() {
        return [...providers, ...Array.from(injectedClusters, clusterProducer)];
      },
      get exports() {
        return [Service, Readers, Producer, Metrics, ...Array.from(injectedClusters, producerToken)];
      },
    };
  }

  async onModuleInit(): Promise<void> {
    const [service, moduleRef] = [this.#service, this.#moduleRef];
    // Each import may hold its own Proxy of the one service.
    if (discovered.has(service.settings)) return;
    discovered.add(service.settings);
    const interceptors = await Promise.all(
      service.settings.interceptors.map((each) => resolveInterceptor(moduleRef, QueueReaderModule, each)),
    );
    service.discover(providersOf(moduleRef, interceptors));
  }

  onApplicationShutdown(): Promise<void> {
    return this.#service.close();
  }
}
