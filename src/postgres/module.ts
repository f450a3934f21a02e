import {
  type DynamicModule,
  type FactoryProvider,
  Inject,
  Module,
  type ModuleMetadata,
  type OnApplicationBootstrap,
  type OnModuleInit,
} from '@nestjs/common';
import { z } from 'zod';
import { checkOptions } from '../check-options.js';
import { invalidOption } from '../errors.js';
import { type Duration, longDuration } from '../formats/duration.js';
import { Service } from '../nest/service.js';
import { Database, type Pool } from './database.js';
import { Inbox } from './inbox.js';
import { MemoryStore, type Recorder } from './memory-store.js';
import { Outbox } from './outbox.js';
import { Relay } from './relay/relay.js';
import { PostgresStore, type Store } from './store.js';
import { Tables } from './tables.js';

export interface OutboxOptions {
  /** A `postgres://` URL, or a `pg` pool, which stays open. It must be the database of your transactions. */
  database: string | Pool | undefined;
  /** With `false`, the tables are not made at the start. `queuereader outbox schema` prints their SQL. */
  migrate?: boolean | undefined;
  /** How long the inbox keeps a key. Default 30 days. */
  inboxWindow?: Duration | undefined;
}

export interface OutboxAsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...dependencies: never[]) => OutboxOptions | Promise<OutboxOptions>;
}

const optionsSchema = z.strictObject({
  // It is checked apart, by code that never repeats it.
  database: z.unknown().optional(),
  migrate: z.boolean().default(true),
  inboxWindow: longDuration({ min: 1000 }).prefault('30d'),
});

/** What the module is made of. Under the test kit it has only a store. */
interface Parts {
  store: Store;
  tables?: Tables;
  relay?: Relay;
}

const OPTIONS = Symbol('OutboxOptions');
const PARTS = Symbol('OutboxParts');
const served = new WeakSet<Service>();

function checkDatabase(database: unknown): string | Pool {
  const fix = 'Pass a URL, as in "postgres://user:password@host:5432/name", or a pg pool.';
  if (database === undefined || database === '')
    throw invalidOption(`OutboxModule database is not set. ${fix}`);
  if (typeof database === 'string') {
    // pg takes a URL without a host, for a Unix socket.
    if (/^postgres(ql)?:\/\//.test(database) && URL.canParse(database.replace('@/', '@localhost/')))
      return database;
    throw invalidOption(
      `OutboxModule database is not a PostgreSQL URL. ${fix} Percent-encode a password's signs.`,
    );
  }
  // A single client has `connect` too, and so has a TypeORM data source.
  const shape = Object(database) as Partial<Pool>;
  if (typeof shape.connect === 'function' && 'totalCount' in shape) return database as Pool;
  throw invalidOption(`OutboxModule database is neither a URL nor a pool. ${fix}`);
}

async function createParts(options: unknown, service: Service | undefined): Promise<Parts> {
  if (!service)
    throw invalidOption(
      'OutboxModule found no QueueReaderModule. Import QueueReaderModule.forRoot beside it.',
    );
  if (served.has(service))
    throw invalidOption('OutboxModule.forRoot is imported twice. Import it once: it is global.');
  served.add(service);
  if (typeof options !== 'object')
    throw invalidOption('OutboxModule takes an object of options, as in { database: url }.');
  const { migrate, inboxWindow, ...rest } = checkOptions('OutboxModule', optionsSchema, options);
  const { settings, log, telemetry, launcher } = service;
  const { world } = launcher;
  if (world) {
    const store = new MemoryStore(
      service.producer as unknown as Recorder,
      () => world.clock.now(),
      inboxWindow,
    );
    const { onFailure } = settings;
    settings.onFailure = (error, ctx) => (store.rollBack(ctx.id), onFailure?.(error, ctx));
    return { store };
  }
  const { name, nsq } = settings;
  const database = await Database.open(checkDatabase(rest.database), name);
  const tables = new Tables(database, migrate);
  const relay = new Relay({ service: name, nsq, database, tables, log, telemetry });
  service.outbox = relay;
  const store = new PostgresStore(tables, { service: name, inboxWindow, onDueRow: () => relay.expectRow() });
  return { store, tables, relay };
}

/** Provides `Outbox` and `Inbox` to the whole application, and runs the relay. */
@Module({})
export class OutboxModule implements OnModuleInit, OnApplicationBootstrap {
  readonly #parts: Parts;

  constructor(@Inject(PARTS) parts: unknown) {
    this.#parts = parts as Parts;
  }

  static forRoot(options: OutboxOptions): DynamicModule {
    return OutboxModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync({ imports = [], inject, useFactory }: OutboxAsyncOptions): DynamicModule {
    return {
      module: OutboxModule,
      global: true,
      imports,
      providers: [
        { provide: OPTIONS, inject, useFactory: useFactory as FactoryProvider['useFactory'] },
        { provide: PARTS, inject: [OPTIONS, { token: Service, optional: true }], useFactory: createParts },
        {
          provide: Outbox,
          inject: [PARTS, { token: Service, optional: true }],
          useFactory: ({ store }: Parts, { settings }: Service) => new Outbox(store, settings.tracing),
        },
        { provide: Inbox, inject: [PARTS], useFactory: ({ store }: Parts) => new Inbox(store) },
      ],
      exports: [Outbox, Inbox],
    };
  }

  async onModuleInit(): Promise<void> {
    const { tables, relay } = this.#parts;
    try {
      await tables?.prepareIfReachable();
    } catch (error) {
      await relay?.stop();
      throw error;
    }
  }

  onApplicationBootstrap(): void {
    this.#parts.relay?.start();
  }
}
