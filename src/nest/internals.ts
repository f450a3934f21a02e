// Every use of what Nest does not document is in this file. It is tested on Nest 11 and 12.
import {
  ConsoleLogger,
  type DynamicModule,
  HttpException,
  type INestApplicationContext,
  type InjectionToken,
  type Provider,
  type Type,
} from '@nestjs/common';
import {
  ApplicationConfig,
  ContextIdFactory,
  MetadataScanner,
  type ModuleRef,
  NestApplicationContext,
  NestContainer,
} from '@nestjs/core';
import { ExternalExceptionFilterContext } from '@nestjs/core/exceptions/external-exception-filter-context.js';
import { GuardsConsumer } from '@nestjs/core/guards/guards-consumer.js';
import { GuardsContextCreator } from '@nestjs/core/guards/guards-context-creator.js';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { Injector } from '@nestjs/core/injector/injector.js';
import { InstanceLoader } from '@nestjs/core/injector/instance-loader.js';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import { NoopGraphInspector } from '@nestjs/core/inspector/noop-graph-inspector.js';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import { InterceptorsContextCreator } from '@nestjs/core/interceptors/interceptors-context-creator.js';
import { PipesContextCreator } from '@nestjs/core/pipes/pipes-context-creator.js';
import { DependenciesScanner } from '@nestjs/core/scanner.js';
import { isObservable, lastValueFrom } from 'rxjs';
import type { Route } from '../reader/definition.js';
import { isOutcome, PermanentError } from '../reader/outcomes.js';

const ENHANCER_KEYS = ['__guards__', '__interceptors__', '__pipes__', '__exceptionFilters__'];
const CONTEXT_TYPE = 'nsq';

type Method = (...args: unknown[]) => unknown;
type Instance = Record<string | symbol, Method>;

/** A provider or a controller of the application. */
export interface Provided {
  prototype: object;
  /** Undefined if it is made anew for each request or message. */
  instance: object | undefined;
  invoker(method: string | symbol): Route['invoke'];
}

export function isInjectable(target: object): boolean {
  return Reflect.hasOwnMetadata('__injectable__', target);
}

/** Hooks run by distance from the root, so this module boots after every other and is destroyed before. */
export function bootLast(moduleRef: ModuleRef, module: Type): void {
  for (const each of containerOf(moduleRef).getModules().values()) {
    if (each.metatype === module) each.distance = -1;
  }
}

export function providersOf(moduleRef: ModuleRef): Provided[] {
  const container = containerOf(moduleRef);
  const wrappers = [...container.getModules().values()].flatMap<InstanceWrapper<unknown>>((module) => [
    ...module.providers.values(),
    ...module.controllers.values(),
  ]);
  const seen = new Set<unknown>();
  return wrappers.flatMap((wrapper) => {
    const { instance } = wrapper;
    if (wrapper.isAlias || typeof instance !== 'object' || instance === null || seen.has(instance)) return [];
    seen.add(instance);
    const shared = wrapper.isDependencyTreeStatic() && !wrapper.isTransient;
    return {
      prototype: (Object.getPrototypeOf(instance) as object | null) ?? Object.prototype,
      instance: shared ? instance : undefined,
      invoker: (name) =>
        shared
          ? enhanced(container, wrapper, instance as Instance, name)
          : perMessage(container, wrapper, name),
    };
  });
}

/** As `NestFactory.createApplicationContext`, with some providers replaced, and not yet initialised. */
export async function createContext(
  root: DynamicModule,
  overrides: Provider[],
): Promise<INestApplicationContext> {
  const { container, scanner } = await scan(root);
  for (const override of overrides) {
    const provider = typeof override === 'function' ? { provide: override, useClass: override } : override;
    const token: InjectionToken = provider.provide;
    for (const isProvider of [true, false]) container.replace(token, { ...provider, isProvider } as never);
  }
  const loader = new InstanceLoader(container, new Injector(), NoopGraphInspector, new Quiet());
  await loader.createInstancesOfDependencies();
  scanner.applyApplicationProviders();
  return new NestApplicationContext(container, {}, container.getModules().values().next().value);
}

export async function importsModule(root: DynamicModule, module: Type): Promise<boolean> {
  const { container } = await scan(root);
  return [...container.getModules().values()].some(({ metatype }) => metatype === module);
}

async function scan(
  root: DynamicModule,
): Promise<{ container: NestContainer; scanner: DependenciesScanner }> {
  const config = new ApplicationConfig();
  const container = new NestContainer(config);
  const scanner = new DependenciesScanner(container, new MetadataScanner(), NoopGraphInspector, config);
  await scanner.scan(root as unknown as Type);
  return { container, scanner };
}

class Quiet extends ConsoleLogger {
  override log(): void {}
}

function containerOf(moduleRef: ModuleRef): NestContainer {
  return (moduleRef as unknown as { container: NestContainer }).container;
}

function perMessage(
  container: NestContainer,
  wrapper: InstanceWrapper<unknown>,
  name: string | symbol,
): Route['invoke'] {
  const injector = new Injector();
  const host = wrapper.host!;
  const collection = host.providers.get(wrapper.token) === wrapper ? host.providers : host.controllers;
  return async (payload, ctx) => {
    const contextId = ContextIdFactory.create();
    container.registerRequestProvider(ctx, contextId);
    const instance = await injector.loadPerContext(
      wrapper.instance as Instance,
      host,
      collection,
      contextId,
      wrapper,
    );
    return enhanced(container, wrapper, instance, name, contextId)(payload, ctx);
  };
}

/** The creators are given no application config, so global enhancers, which expect HTTP, are left out. */
function enhanced(
  container: NestContainer,
  wrapper: InstanceWrapper<unknown>,
  instance: Instance,
  name: string | symbol,
  contextId = STATIC_CONTEXT,
): Route['invoke'] {
  const method = instance[name]!;
  const declares = (key: string): boolean =>
    Reflect.hasMetadata(key, method) || Reflect.hasMetadata(key, instance.constructor);
  // The method is looked up at each call, so that a test can spy on it.
  if (!ENHANCER_KEYS.some(declares)) return (payload, ctx) => instance[name]!(payload, ctx);

  const where = [
    instance,
    method as () => Promise<void>,
    wrapper.host!.token,
    contextId,
    wrapper.id,
  ] as const;
  const guards = new GuardsContextCreator(container).create(...where);
  const interceptors = new InterceptorsContextCreator(container).create(...where);
  const pipes = new PipesContextCreator(container).create(...where);
  const filters = new ExternalExceptionFilterContext(container).create(...where);
  const [metatype] = (Reflect.getMetadata('design:paramtypes', instance, name) as Type[] | undefined) ?? [];

  const guard = async (args: unknown[]): Promise<void> => {
    try {
      if (await new GuardsConsumer().tryActivate(guards, args, instance, method, CONTEXT_TYPE)) return;
    } catch (cause) {
      if (!(cause instanceof HttpException && [401, 403].includes(cause.getStatus()))) throw cause;
      throw new PermanentError(`A guard refused the message: ${cause.message}`, { cause });
    }
    throw new PermanentError('A guard refused the message');
  };
  return async (payload, ctx) => {
    const args = [payload, ctx];
    const handle = async (): Promise<unknown> => {
      let piped = payload;
      for (const pipe of pipes) piped = await pipe.transform(piped, { type: 'body', metatype });
      return instance[name]!(piped, ctx);
    };
    try {
      if (guards.length > 0) await guard(args);
      const consumer = new InterceptorsConsumer();
      return await settled(consumer.intercept(interceptors, args, instance, method, handle, CONTEXT_TYPE));
    } catch (error) {
      const host = new ExecutionContextHost(args, instance.constructor as unknown as Type, method);
      host.setType(CONTEXT_TYPE);
      // Nest would take any filter that returns as having mended the failure, even one that only logs.
      const result = await settled(filters.invokeCustomFilters(error, host));
      if (isOutcome(result) || (Array.isArray(result) && result.some(isOutcome))) return result;
      throw error;
    }
  };
}

async function settled(result: unknown): Promise<unknown> {
  const value = await result;
  return isObservable(value) ? lastValueFrom(value, { defaultValue: undefined }) : value;
}
