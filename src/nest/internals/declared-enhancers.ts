// Nest keeps guards, interceptors, pipes and filters on a class, or on the function of a method.
import type { Type } from '@nestjs/common';
import { invalidOption } from '../../errors.js';
import { isShared, type Wrapper } from './container.js';
import { parametersOf } from './parameters.js';

export const FILTERS_KEY = '__exceptionFilters__';
const DECORATORS = {
  __guards__: '@UseGuards',
  __interceptors__: '@UseInterceptors',
  __pipes__: '@UsePipes',
  [FILTERS_KEY]: '@UseFilters',
};
const ENHANCER_METHODS = ['canActivate', 'intercept', 'transform', 'catch'];

export type Method = (...args: unknown[]) => unknown;
export type Instance = Record<string | symbol, Method>;

export function hasEnhancers(target: object): boolean {
  return Object.keys(DECORATORS).some((key) => Reflect.hasMetadata(key, target));
}

/** The function that the decorators were put on. A constructor may have hidden it behind a bound or wrapped one. */
export function declaredMethod(instance: Instance, name: string | symbol): Method {
  const held = instance[name]!;
  for (let at: object | null = instance; at && !hasEnhancers(held);) {
    at = Object.getPrototypeOf(at) as object | null;
    const descriptor = at && Object.getOwnPropertyDescriptor(at, name);
    if (!descriptor) continue;
    // A decorator that binds a method leaves a getter, which gives the method itself for the prototype.
    const method: unknown = descriptor.value ?? (at as Instance)[name];
    return typeof method === 'function' ? (method as Method) : held;
  }
  return held;
}

/** Throws at an enhancer that Nest would pass over in silence. */
export function checkEnhancers(wrapper: Wrapper, owner: Type, name: string | symbol, method: Method): void {
  const where = `${owner.name}.${String(name)}`;
  const declared = parametersOf(owner, name).flatMap(({ pipes }) =>
    pipes.map((pipe) => ['a parameter', pipe] as const),
  );
  const uses: (readonly [string, unknown])[] = [...declared];
  for (const [key, decorator] of Object.entries(DECORATORS)) {
    // On a property, Nest's decorator has no function to mark, and marks the prototype, where nothing looks.
    if (Reflect.hasMetadata(key, owner.prototype as object)) {
      throw invalidOption(
        `${owner.name} has ${decorator} on a property, where Nest ignores it. Make that a method, or put ` +
          `${decorator} on the class.`,
      );
    }
    const enhancers = [owner, method].flatMap(
      (target) => (Reflect.getMetadata(key, target) ?? []) as unknown[],
    );
    uses.push(...enhancers.map((enhancer) => [decorator, enhancer] as const));
  }
  for (const [place, enhancer] of uses) {
    if (typeof enhancer !== 'function' || isBuilt(wrapper, enhancer as Type)) continue;
    throw invalidOption(
      `${where} has ${enhancer.name} in ${place}, and Nest has not built it for this provider, so it would never run. ` +
        `Nest builds it for a plain method of a class that is listed in "providers" as itself, not through useFactory ` +
        `or useValue. List ${owner.name} that way, or give ${place} an instance, as in new ${enhancer.name}().`,
    );
  }
}

function isBuilt(wrapper: Wrapper, enhancer: Type): boolean {
  const built = wrapper.host!.injectables.get(enhancer);
  if (!built) return ENHANCER_METHODS.some((name) => typeof Reflect.get(enhancer, name) === 'function');
  // One that is made for each request is made only for the providers that Nest found it on.
  return isShared(built) || (wrapper.getEnhancersMetadata() ?? []).includes(built);
}
