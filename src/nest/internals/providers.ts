import type { NestInterceptor, Type } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { Injector } from '@nestjs/core/injector/injector.js';
import { invalidOption, messageOf } from '../../errors.js';
import type { Route } from '../../reader/core/definition.js';
import { isUnprovided, noteProvided, unprovidedNames } from '../discovery/unprovided.js';
import { injects } from './class-metadata.js';
import { containerOf, isShared, type Wrapper, wrappersOf } from './container.js';
import type { Instance } from './declared-enhancers.js';
import { invokerOf, type ModuleInterceptor } from './invoker.js';

/** `new Work(…)`, or as CommonJS has it, `new work_1.Work(…)`. */
const CONSTRUCTED = /\bnew\s+(?:[\w$]+\.)*([\w$]+)/g;

/** A provider or a controller of the application. */
export interface Provided {
  prototype: object;
  /** Undefined if it is made anew for each request or message. */
  instance: object | undefined;
  invoker(method: string | symbol): Route['invoke'];
}

export function providersOf(moduleRef: ModuleRef, interceptors: ModuleInterceptor[] = []): Provided[] {
  const container = containerOf(moduleRef);
  const seen = new Set<unknown>();
  const wrappers = wrappersOf(container).filter(({ isAlias }) => !isAlias);
  const providers = wrappers.flatMap((wrapper): Provided | never[] => {
    const instance = instanceOf(wrapper);
    if (!instance || seen.has(instance)) return [];
    seen.add(instance);
    return {
      prototype: (Object.getPrototypeOf(instance) as object | null) ?? Object.prototype,
      instance: isShared(wrapper) ? instance : undefined,
      invoker: (name) =>
        invokerOf({ container, wrapper, instance: instance as Instance, name }, interceptors),
    };
  });
  for (const { prototype } of providers) noteProvided(prototype);
  const names = new Set(providers.map(({ prototype }) => prototype.constructor?.name));
  const missing = unprovidedNames().filter((name) => !names.has(name));
  for (const wrapper of wrappers) checkHidesNoHandler(wrapper, missing);
  return providers;
}

/** A factory that runs for each message has made nothing yet, so its token stands for the class of what it makes. */
function instanceOf(wrapper: Wrapper): object | undefined {
  const { instance, token } = wrapper;
  if (typeof instance === 'object' && instance !== null) return instance;
  if (!isUncalledFactory(wrapper) || typeof token !== 'function' || !token.prototype) return undefined;
  return Object.create(token.prototype as object) as object;
}

function isUncalledFactory(wrapper: Wrapper): boolean {
  return Boolean(wrapper.inject) && !isShared(wrapper);
}

/** Throws at a provider that is surely meant to give a handler. `missing` names the classes that none was found of. */
function checkHidesNoHandler(wrapper: Wrapper, missing: string[]): void {
  const { instance, metatype } = wrapper;
  const provider = `The provider ${String(wrapper.name)}`;
  if (typeof instance === 'function' && isUnprovided(instance.prototype)) {
    throw invalidOption(
      `${provider} gives the class ${instance.name} itself, so its @Handler would never run. Write useClass, or ` +
        `list ${instance.name} in "providers".`,
    );
  }
  if (!isUncalledFactory(wrapper)) return;
  const made = Array.from(String(metatype).matchAll(CONSTRUCTED), ([, name]) => name);
  const name = missing.find((each) => made.includes(each));
  if (name === undefined) return;
  throw invalidOption(
    `${provider} makes a ${name} anew for each request, so its @Handler cannot be found at the start. Write ` +
      `provide: ${name}, or list ${name} in "providers".`,
  );
}

/** A class is the application's provider of that name, or else becomes a provider of `module`. */
export async function resolveInterceptor(
  moduleRef: ModuleRef,
  module: Type,
  interceptor: NestInterceptor | Type<NestInterceptor>,
): Promise<ModuleInterceptor> {
  if (typeof interceptor !== 'function') return { instance: interceptor };
  const container = containerOf(moduleRef);
  let wrapper = wrappersOf(container).find(({ token }) => token === interceptor);
  if (!wrapper) {
    const host = [...container.getModules().values()].find(({ metatype }) => metatype === module)!;
    const added = host.providers.get(host.addProvider(interceptor))!;
    const injector = new Injector();
    injector.loadPrototype(added, host.providers);
    await injector.loadProvider(added, host).catch((error: unknown) => {
      throw invalidOption(
        `QueueReaderModule interceptors has ${interceptor.name}, which cannot be made. List it in the providers ` +
          `of a module that has what it injects. ${messageOf(error).split('\n')[0]}`,
      );
    });
    wrapper = added;
  }
  if (!isShared(wrapper)) return { wrapper };
  const instance = wrapper.instance as NestInterceptor;
  if (typeof instance.intercept === 'function') return { instance };
  throw invalidOption(
    `QueueReaderModule interceptors has ${interceptor.name}, which has no method "intercept".`,
  );
}

/** The name of a class of the application that has `@Inject(token)`, if any does. */
export function findInjecting(moduleRef: ModuleRef, token: string): string | undefined {
  const container = containerOf(moduleRef);
  const enhancers = [...container.getModules().values()].flatMap((module) => [
    ...module.injectables.values(),
  ]);
  return [...wrappersOf(container), ...enhancers].find(({ metatype }) => metatype && injects(metatype, token))
    ?.metatype?.name;
}
